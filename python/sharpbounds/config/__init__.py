"""What the user may choose: the options of a fit, their checks, and the table of methods."""

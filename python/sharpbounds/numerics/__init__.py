"""Arrays, least squares, random streams and threads. Nothing here knows of doses."""

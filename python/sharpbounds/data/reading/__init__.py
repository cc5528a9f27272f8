"""Tables and their columns, of any library and dtype, as floats and factors."""

"""Tables of counts, from rows, arrays, crosstabs and files."""

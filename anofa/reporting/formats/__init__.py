"""A `Page` of printed cells, and a module for each format that it can be written in."""

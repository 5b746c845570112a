"""Bytes to a frame: a module for each format, and for each kind of layout."""

"""Fitting on bare arrays.

Callers pass tables with a leading batch axis. Inside, that axis is moved to the end, where numpy
runs along it fastest, so a margin of a 3x4 table has the shape (3, 1, batch).
"""

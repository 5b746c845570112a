"""Fits with a design matrix: least squares, and its reweighted form."""

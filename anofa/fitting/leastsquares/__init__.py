"""Fits with a design matrix: least squares, and its reweighted form for counts.

These serve what a table's margins cannot: covariates, scores, and models that are not hierarchical.
A design may have any rank, so both work with the space that its columns span.
"""

"""Means of continuous, binary and count outcomes.

A problem holds the checked rows and the columns of the design matrix, whose `Space` has its rank.
A `LinearModel`, Gaussian or of counts, gives the fall in deviance over any step between two
subspaces, and its reference gives the p-value. Each family wraps its model in a `Fit`, with a
`Grid` of marginal means. Repeated measures have a model of their own.
"""

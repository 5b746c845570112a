"""Means of continuous, binary and count outcomes.

`problem` holds the checked rows and the columns of the model. A `fit`, Gaussian or generalized,
gives the fall in deviance between two sets of those columns, and the verbs are functions of a fit.
`model` and `results` are the public front.
"""

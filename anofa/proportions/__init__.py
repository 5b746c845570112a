"""Proportions by the arcsine transform.

`problem` holds each cell's successes and trials, and each group's covariance of repeated measures.
`margins` finds the error of any contrast of their angles, and `arcsine` turns that into a test.
The verbs are functions of an `analysis`, which joins a problem to the choices of `fit`. `model` and
`results` are the public front.
"""

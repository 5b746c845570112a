"""Proportions by the arcsine transform.

`problem` holds each cell's successes and trials, `arcsine` tests their angles, and the verbs are
functions of an `analysis`, which joins the two. `model` and `results` are the public front.
"""

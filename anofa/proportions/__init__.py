"""Proportions by the arcsine transform.

The problem holds each cell's successes and trials, and each group's covariance of repeated
measures. `marginal_angles` finds the error of any contrast of their angles, and `arcsine` turns
that into a test. `proportions_fit` and `arcsine_grid` serve the verbs.
"""

"""Repeated-measures and mixed ANOVA, as one regression with a response for each measure.

Y has a row for each subject and a column for each within-subject cell, and every column is fitted
to the same between-subject design. Take two groups at three times. The subjects' means, Y times
(1, 1, 1), test the groups. Two contrasts of the times give two columns of changes: their
intercept is `time`, and their group effect is `group:time`. The mean and each within-subject term
is a *stratum*, with its own error. A follow-up combines the columns in some other way, and takes
its error from the covariance of just those combinations.

`repeated_problem` arranges the data, `measures` fits them, `multivariate_tests` tests any part of
that fit, and `repeated_model` has the hypothesis of each term.
"""

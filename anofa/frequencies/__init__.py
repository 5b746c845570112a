"""Frequencies: a table of counts, and log-linear tests of its terms.

`problem` holds the table with what is assumed of it, and `analysis` adds the fitter and the way to
p-values. Every verb is a function of an analysis: it names a test for each row (`hypotheses`),
and lets the analysis judge them. `model` and `results` are the public front.
"""

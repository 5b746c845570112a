"""Frequencies: a table of counts, and log-linear tests of its terms.

The problem holds the table with what is assumed of it, and a `TableModel` adds the fitter and the
source of p-values. Each verb names a `Test` for every row, and the model gives them their p-values.
`TableFit` serves the verbs that all families share.
"""

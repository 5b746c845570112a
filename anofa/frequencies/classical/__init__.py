"""What a reader asks of one two-way table: percentages, the classical tests, and measures.

`twoway` cuts that table from an analysis. The verbs are in `crosstab`, `association`, `measures`,
`paired`, `ordinal` and `weaker_null`; the other files hold their formulas, on plain arrays.
"""

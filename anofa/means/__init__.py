"""Means of continuous, binary and count outcomes.

A `problem` holds the checked rows and the `columns` of the model, whose `space` has its rank. A
`fit`, `gaussian` or `generalized`, gives the fall in deviance over any step between two subspaces,
and its reference (chi-square or F, draws, the design, or a `sandwich`) gives the p-value. The verbs
are functions of a fit: `omnibus`, `followups`, `estimates`, `effects`, and the checks in `doubts`
and `assumptions`. Marginal means are rows of the `grid`.

`model` and `results` are the public front. Behind it stands an `analysis`: `between`, which calls
those functions, or that of `repeated` measures.
"""

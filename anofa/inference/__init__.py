"""The verbs, each written once, and what they ask of a family.

A family supplies a `Fit` (in `fit`): its tests of terms, its diagnostics, and the name of its
method. If its estimates are about normal, it supplies a `Grid` of them too (in `grid`), and the
follow-ups come from `verbs.marginal`. A fit consults two objects. Its `Design` says how the
observations were sampled, and its `Reference` turns statistics into p-values.

A verb builds a `Table`: arrays, notes, and a statement of what the table is. `verbs.results` checks
the user's arguments, calls the verb, and turns that table into a DataFrame. Designs and references
are in `pvalues`.
"""

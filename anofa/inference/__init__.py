"""What all families share: their verbs, their tables, and the ways to a p-value.

A verb works in two steps. The family finds each row's statistic and df, and can name the pair of
models behind it. A *reference* then turns those into p-values: a large-sample distribution,
data simulated from the null model, or the design of a survey (`references`). The reference is
chosen once, by `fit`, so that no verb needs code of its own for any of them.
"""

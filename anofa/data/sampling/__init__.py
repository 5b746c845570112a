"""How the data arose: weights, clusters, strata, and subjects who are measured repeatedly."""

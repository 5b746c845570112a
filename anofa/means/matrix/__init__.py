"""The design matrix: its columns, the space that they span, and the rows of marginal means."""

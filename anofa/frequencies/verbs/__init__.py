"""The tables that a user can ask of a log-linear model."""

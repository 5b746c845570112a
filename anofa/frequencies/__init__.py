"""Frequencies: the model, its tests, its results and their follow-ups."""

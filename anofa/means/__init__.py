"""Means of continuous, binary and count outcomes: the model, its results and follow-ups."""

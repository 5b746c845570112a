"""Proportions by the arcsine transform: the model, its tests and its results."""

"""Formulas to factors and terms, the models that each test compares, and contrast weights."""

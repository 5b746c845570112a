"""Binomial and Poisson models."""

"""The table with its assumptions, its fitters, and the tests that can be run on it."""

"""Delimited and aligned text: its encoding, its dialect, and its rows."""

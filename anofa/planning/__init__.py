"""Power equations and random tables."""

"""What the families with one row an observation share."""

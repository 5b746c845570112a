"""A frame of any engine to a checked sample, or to a labelled table of counts."""

"""Files and frames to labelled tables."""

"""Tables of counts that are laid out as a grid, with labels down the side and across the top."""

"""Signs that the data are not what the call takes them for."""

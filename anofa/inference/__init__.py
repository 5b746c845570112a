"""What the results of every family share: their verbs, tables and adjusted p-values."""

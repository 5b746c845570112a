"""From a statistic to its p-value: in large samples, by simulation, or under a sampling design."""

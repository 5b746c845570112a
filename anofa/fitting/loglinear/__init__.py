"""Log-linear models of tables. `anofa.fitting` defines the words, and works an example."""

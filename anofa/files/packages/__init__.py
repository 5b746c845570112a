"""The data files of statistical packages, and Parquet, whose columns have names and types."""

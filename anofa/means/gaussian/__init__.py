"""Analysis of variance and of covariance."""

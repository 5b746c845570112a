"""From the columns of a frame to the factors, covariates and response that a formula names."""

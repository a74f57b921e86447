"""The estimators that work on normal scores: the gamma estimator and the Gaussian mixture."""

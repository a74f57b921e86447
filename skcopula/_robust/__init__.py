"""Gaussian copulas for data with outliers or with several structures, on arrays of scores."""

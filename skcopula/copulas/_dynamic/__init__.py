"""The copula with dynamic conditional correlations."""

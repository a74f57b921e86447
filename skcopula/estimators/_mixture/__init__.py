"""A mixture of whole distributions, each with its own margins and copula."""

"""Numerical defaults that serve any copula."""

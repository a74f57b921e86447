"""Extreme-value copulas of two columns."""

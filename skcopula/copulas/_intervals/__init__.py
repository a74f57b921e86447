"""Observations that are intervals: their likelihood, and conditioning on them."""

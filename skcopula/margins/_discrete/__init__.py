"""Margins whose every value has a probability."""

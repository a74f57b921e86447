"""Probabilities of boxes under the multivariate normal and Student distributions."""

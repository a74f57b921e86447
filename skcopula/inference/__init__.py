"""Optimum, influence, covariance and penalty, on arrays alone. Private."""

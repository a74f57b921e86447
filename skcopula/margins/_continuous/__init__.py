"""The continuous parametric margins."""

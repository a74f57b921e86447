"""The Archimedean copulas."""

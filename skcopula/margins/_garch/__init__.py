"""The GARCH margin."""

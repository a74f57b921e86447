"""Margins that are built from other margins."""

"""Families with rotations."""

from ._base import ROTATIONS, RotatableCopula, rotated_name

__all__ = ["ROTATIONS", "RotatableCopula", "rotated_name"]

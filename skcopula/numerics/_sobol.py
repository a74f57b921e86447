"""Scrambled Sobol' sequences."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
from scipy.stats import qmc

# SciPy 1.15 renamed the argument, and means to retire the old name.
_SEED = "rng" if "rng" in inspect.signature(qmc.Sobol).parameters else "seed"


def sobol(dim: int, seed: int, bits: int) -> qmc.Sobol:
    """A sequence of multiples of 2^-bits, scrambled alike under every version of SciPy."""
    scrambler: dict[str, Any] = {_SEED: np.random.default_rng(seed)}
    return qmc.Sobol(dim, bits=bits, **scrambler)

"""Uniforms given by a cumulative hazard H, with 1 - u = exp(-H)."""

from __future__ import annotations

import numpy as np

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array
from ...numerics._hazards import LINEAR, log1mexp


def from_log_hazard(log_hazard: Array) -> Uniforms:
    """The uniforms, with log u exact even where H underflows."""
    log_v = -np.exp(log_hazard)
    if log_hazard.min() > -700:
        return Uniforms(log_v=log_v)
    log_u = np.where(log_hazard < LINEAR, log_hazard, log1mexp(log_v))
    return Uniforms(log_u=log_u, log_v=log_v)


def to_log_hazard(U: Uniforms) -> Array:
    """log H, the inverse of `from_log_hazard`."""
    log_hazard = np.log(-U.log_v)
    if log_hazard.min() > -700:
        return log_hazard
    return np.where(log_hazard < LINEAR, U.log_u, log_hazard)


def dlogit_dlog_hazard(hazard: Array) -> Array:
    """d logit(u) / d log H, which is H / u."""
    falling = -np.maximum(hazard, 1e-300)
    return falling / np.expm1(falling)

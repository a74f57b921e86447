"""What the BB families share (Joe and Hu, 1996). BB1 and BB7 are built on Clayton's generator.

A probability p is carried as its log-log, log(-log p), which keeps both of its tails. With
x = -log p, the generator is (exp(theta x) - 1) / theta, and it is carried as its logarithm.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ..._families._uniforms import Uniforms
from ...numerics import _jets as jets
from ...numerics._arrays import Array, Value
from ...numerics._hazards import LINEAR, log_log1p
from ...numerics._jets import Jet
from .._formula import FormulaCopula
from .._generic._defaults import likeliest


class BBCopula(FormulaCopula):
    """An Archimedean pair copula with two parameters."""

    _is_exchangeable = True
    _simpler: ClassVar[tuple[str, str]]
    """The families that are left at the lower end of theta, and of delta."""

    def __init__(
        self, theta: float | None = None, delta: float | None = None, rotation: int = 0
    ) -> None:
        self.theta = theta
        self.delta = delta
        self.rotation = rotation
        self._check()

    def _advice(self, name: str, end: str, dim: int) -> str:
        if end == "upper":
            return super()._advice(name, end, dim)
        return self._reduces_to(self._simpler[name == "delta"])


class TwoTailCopula(BBCopula):
    """BB1 and BB7, which have one parameter for each tail."""

    def _start(self, U: Uniforms, weights: Array | None) -> Sequence[float]:
        # Few rows can have several local maxima, and a fine grid on them costs little.
        steps = np.geomspace(0.05, 200, 16 if U.shape[1] <= 100 else 6)
        given = self._given()
        axes = [
            p.lower + steps if given[p.name] is None else [given[p.name]] for p in self.parameters
        ]
        return likeliest(self, U, weights, itertools.product(*axes))


def generator(at: Value, theta: Value) -> Value:
    """The logarithm of Clayton's generator at a log-log; at theta = 0 it is the log-log itself."""
    return at + jets.log_exprel(theta * jets.exp(at))


def inverse_generator(log_s: Value, theta: Value) -> Value:
    """The log-log at which `generator` is log s: log(log(1 + theta s) / theta)."""
    at, rate = jets.value_of(log_s), jets.value_of(theta)
    log_rate = np.log(rate)
    value = np.where(at + log_rate < LINEAR, at, log_log1p(at + log_rate) - log_rate)
    if not isinstance(theta, Jet) and not isinstance(log_s, Jet):
        return value
    # Implicit differentiation of `generator`, which has no 0 / 0 at theta = 0.
    x = np.exp(value)
    z = np.maximum(rate * x, 1e-300)
    first, curvature = jets.log_exprel_derivatives(z)
    g = -np.expm1(-z) / z
    gx, fall = g * x, np.exp(-z) - g
    second = {(0, 0): g * fall, (1, 0): g * gx * (first - 1), (1, 1): gx * gx * (first - curvature)}
    return jets.chain(value, (log_s, theta), (g, -gx * first), second)


def log_affine(weight: Value, factor: Value, log_x: Value) -> Value:
    """log(weight + factor x), for a weight >= 0 and an x that may overflow."""
    shift = np.maximum(np.log(jets.value_of(weight)), jets.value_of(log_x))
    scale = np.exp(np.minimum(-shift, 700))
    return jets.log(weight * scale + factor * jets.exp(log_x - shift)) + shift


def norm_shortfall(log_ratio: Array, power: Value) -> Array:
    """1 - (a**power + b**power)**(1 / power) / (a + b), from log(a / b); exact near power 1."""
    log_p, log_q = -np.logaddexp(0, log_ratio), -np.logaddexp(0, -log_ratio)
    change = sum(np.exp(share) * np.expm1((power - 1) * share) for share in (log_p, log_q))
    total = np.where(change > -0.5, np.log1p(change), np.logaddexp(power * log_p, power * log_q))
    return -np.expm1(total / power)


def joe_survival(first: Uniforms, second: Uniforms, theta: Value, log_excess: Array) -> Array:
    """P(U > first, V > second) for Joe's transform of a copula K, given log(K - w1 w2).

    1 - K is the two 1 - w, less K's survival function; each step then adds positive terms.
    """
    powers = theta * first.log_v, theta * second.log_v
    log_both, log_total = np.logaddexp(powers[0] + powers[1], log_excess), np.logaddexp(*powers)
    overlap = np.exp(log_total / theta) * np.expm1(np.log1p(-np.exp(log_both - log_total)) / theta)
    return (first.v + second.v) * norm_shortfall(first.log_v - second.log_v, theta) - overlap

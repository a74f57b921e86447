"""A vine's log-density from the plain formulas, for long tables.

A row that comes near 0 or 1, in any tree, is left to the families' own formulas.
"""

from __future__ import annotations

import numpy as np

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array
from .._base import Copula
from .._elliptical._gaussian import Gaussian
from ._construction import Column, Nodes
from ._forward_pass import Step
from ._plain_formulas import FORMULAS, LEAST_VALUE, plain_terms

LEAST_ROWS = 1000
_MARGIN = 1e-5
"""Plain values this far from 0 and 1 keep 11 digits in both tails."""


def _has_formula(copula: Copula) -> bool:
    return type(copula) in FORMULAS and all(
        LEAST_VALUE <= abs(value) <= FORMULAS[type(copula)][1] for value in copula._values()
    )


def log_density(nodes: Nodes, n_rows: int) -> tuple[Array, Array]:
    """The log-density of rows of points, and which of the rows it cannot be trusted for."""
    result, is_doubtful = np.zeros(n_rows), np.zeros(n_rows, bool)

    def checked(u: Array) -> Array:
        if not (u.min() > _MARGIN and u.max() < 1 - _MARGIN):
            is_near = ~(np.abs(u - 0.5) < 0.5 - _MARGIN)
            is_doubtful[np.flatnonzero(is_near) % n_rows] = True
            u[is_near] = 0.5
        return u

    for step in nodes.vine.recursion.steps:
        copula: Copula = nodes.vine.copulas[step.edge]
        if type(copula) is Gaussian:
            result += _gaussian(nodes, step, copula._values()[0])
        elif not _has_formula(copula):
            result += nodes.pair(step).log_density
        else:
            flips, columns = copula._flips(2), [nodes[node].U for node in step.inputs]
            u = checked(np.array([U.v if f else U.u for U, f in zip(columns, flips)]))
            value, logs, _ = plain_terms(copula, u, copula._values())
            result += value
            for node, log_h, is_flipped in zip(step.outputs, logs[::-1], flips):
                if nodes.vine.recursion.is_read(node):
                    h = checked(np.exp(log_h))
                    nodes[node] = Column(Uniforms(v=h) if is_flipped else Uniforms(h))
    return result, is_doubtful | ~np.isfinite(result)


def _gaussian(nodes: Nodes, step: Step, corr: float) -> Array:
    x, y = (nodes[node].U.normal for node in step.inputs)
    deviation = np.sqrt((1 - corr) * (1 + corr))
    residuals = (x - corr * y) / deviation, (y - corr * x) / deviation
    nodes.update((node, Column(Uniforms(normal=z))) for node, z in zip(step.outputs, residuals))
    return (x * x - np.square(residuals[0])) / 2 - np.log(deviation)

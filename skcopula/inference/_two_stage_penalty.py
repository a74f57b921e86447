"""p* of a small two-stage fit, from terms that each margin computes once for a whole search.

The sensitivity is block triangular, so trace(A^-1 sum psi s') falls into Ko and Hjort's (2019) two
parts. With I a margin's own influence values, J = d logit(u) / dt and s the copula's scores:

    margin: its own TIC penalty + sum_i (I_i . J_i) d log c_i / d logit(u)
    copula: trace(-H^-1 sum_i (s_i + sum over the margins of cross @ I_i) s_i')

`Equations` gives the same sum for any fit, but stacks every margin's rows anew for each candidate.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..numerics._arrays import BLOCK_ROWS, weighted
from ._joint_likelihood import JointLikelihood
from ._sandwich import invert

_MOST_PARAMETERS = 100


def two_stage_penalty(model: JointLikelihood) -> float | None:
    """p* for independent rows at an interior estimate; None for a model that needs `Equations`."""
    copula, layout = model.copula, model.layout
    if (
        model.ranked
        or copula.is_stepwise
        or not copula.has_full_scores
        or layout.n_own < layout.n_margins
        or copula.n_rows > BLOCK_ROWS
        or not 0 < len(model.theta) <= _MOST_PARAMETERS
    ):
        return None
    terms, owns = model.terms, {j: margin.own_influence for j, margin, _ in model.parametric}
    inverse = invert(-terms.hessian)
    if inverse is None or None in owns.values():
        return None
    scores = terms.scores(slice(0, copula.n_rows))
    counted, products = weighted(scores, terms.weights).T, 0.0
    dlogc_dlogit, penalty = weighted(terms.dlogc_dlogit, terms.weights), 0.0
    for number, j, _, end in model.parametric_ends:
        own: Any = owns[j]
        is_lower = number != j
        penalty += own.leverages[is_lower].dot(dlogc_dlogit[number]) + own.penalty * (not is_lower)
        products += terms.cross(number, end.jacobian).dot(own.values.dot(counted))
    penalty += np.vdot(inverse.T, products + scores.dot(counted))
    return float(penalty) if 0 <= penalty < math.inf else None

"""The coordinates in which hidden columns are integrated, and a first guess of their law there."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..._families._observations import Intervals
from ..._families._uniforms import Uniforms
from ._construction import Column, Construction
from ._forward_pass import Chain, Step
from ._quadrature import Proposal


def drawing_chains(
    vine: Construction, steps: Sequence[Step], hidden: Sequence[int], plain: Collection[int]
) -> dict[int, Chain]:
    """An order of the hidden columns, and for each a chain to columns known before it.

    The chain's conditional CDF replaces the column as the variable of integration. The chain's
    steps, which are its Jacobian, then drop out of the integrand; so the strongest are taken.
    The `plain` columns come first, and get no chain.
    """
    chains: dict[int, Chain] = {j: [] for j in hidden if j in plain}
    waiting = [j for j in hidden if j not in plain]

    def strength(chain: Chain) -> float:
        return round(-sum(np.log1p(-(vine.correlation(step) ** 2)) for step, _ in chain), 2)

    def strongest(column: int) -> Chain:
        others = set(waiting) - {column}
        best: dict[int, Chain] = {column: []}
        for step in steps:
            for side, node in enumerate(step.inputs):
                if node in best and others.isdisjoint(step.columns):
                    best[step.outputs[side]] = [*best[node], (step, side)]
        return max(reversed(best.values()), key=strength)

    while waiting:
        column, chain = max(((j, strongest(j)) for j in waiting), key=lambda c: strength(c[1]))
        chains[column] = chain
        waiting.remove(column)
    return chains


def normal_guess(
    vine: Construction,
    steps: Sequence[Step],
    chains: Mapping[int, Chain],
    arguments: Mapping[int, Column],
    bounds: Mapping[int, Intervals],
    n_rows: int,
) -> Proposal:
    """The law of the variables y, one for each chain, if every step were Gaussian.

    Each node's normal score is then linear in x, which holds y and the arguments' scores. The
    log-density of the steps outside the chains is -x' K x / 2.
    """
    h, names = len(chains), [*chains, *arguments]
    if not h:
        return Proposal.standard(n_rows, 0)
    units, K = np.eye(len(names)), np.zeros((len(names), len(names)))
    forms = dict(zip(arguments, units[h:]))

    def form(node: int) -> np.ndarray:
        if node not in forms:
            edge, side = divmod(~node, 2)
            step = vine.steps[edge]
            rho, own, other = vine.correlation(step), step.inputs[side], step.inputs[1 - side]
            forms[node] = (form(own) - rho * form(other)) / np.sqrt(1 - rho * rho)
        return forms[node]

    for unit, (column, chain) in zip(units, chains.items()):
        for step, side in reversed(chain):
            rho = vine.correlation(step)
            unit = rho * form(step.inputs[1 - side]) + np.sqrt(1 - rho * rho) * unit
        forms[column] = unit
    for step in outside(steps, chains):
        before, after = form(step.inputs[0]), form(step.outputs[0])
        K += np.outer(after, after) - np.outer(before, before)

    x, scales = np.zeros((len(names), n_rows)), np.ones((n_rows if bounds else 1, h))
    for k, node in enumerate(names):
        if node in arguments:
            x[k] = arguments[node].U.normal
        elif node in bounds:  # Its score is about x + scale y.
            points = (Uniforms(normal=np.full(n_rows, y)) for y in (-1.0, 0.0, 1.0))
            low, x[k], high = (bounds[node].at(W).normal for W in points)
            scales[:, k] = np.minimum((high - low) / 2, 1)
    precision = np.eye(h) + scales[:, :, None] * K[:h, :h] * scales[:, None]
    curvatures, axes = np.linalg.eigh(precision)
    covariance = axes / np.clip(curvatures, 1e-2, 1e12)[:, None] @ axes.transpose(0, 2, 1)
    gradient = -scales * (K[:h] @ np.nan_to_num(x, posinf=38, neginf=-38)).T
    root = np.broadcast_to(np.linalg.cholesky(covariance), (n_rows, h, h))
    return Proposal((covariance @ gradient[:, :, None])[:, :, 0], root.copy())


def outside(steps: Sequence[Step], chains: Mapping[int, Chain]) -> list[Step]:
    """The steps that are in none of the chains."""
    inside = {step.edge for chain in chains.values() for step, _ in chain}
    return [step for step in steps if step.edge not in inside]

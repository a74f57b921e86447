"""Points drawn within the cells that are intervals, so that counts can be checked as points are.

Results are (d, n) logits, with NaN where a value is missing.
"""

from __future__ import annotations

import numpy as np

from .._families._observations import Observations
from .._families._uniforms import Uniforms, between
from ..copulas import Copula
from ..copulas._generic._given_cells import GivenCells, normal_ends
from ..numerics._arrays import Array, Seed, as_generator, mask_patterns, open_uniform
from ._density import family_at, values_by_row


def seeded(random_state: Seed) -> np.random.Generator:
    """A generator that is fixed by default, and never the stream that may have made the data."""
    rng = as_generator(0 if random_state is None else random_state)
    return np.random.default_rng(rng.integers(2**63))


def randomized(observations: Observations, rng: np.random.Generator) -> Array:
    """Each column on its own: uniform if its margin is right (Dunn and Smyth, 1996)."""
    logits = np.array([U.logit for U in observations.U.columns])
    for j, (mask, lower, upper) in observations.intervals.items():
        with np.errstate(all="ignore"):
            drawn = between(lower, upper, Uniforms(open_uniform(rng, (len(mask),))))
            logits[j, mask] = drawn.logit[mask]
    observed = observations.observed
    return logits if observed is None else np.where(observed, logits, np.nan)


def latent_points(copula: Copula, observations: Observations, rng: np.random.Generator) -> Array:
    """A draw from the copula given each row's cells: a sample of that copula, if it is right."""
    logits, n = randomized(observations, rng), observations.U.shape[1]
    if not observations.intervals:
        return logits
    # A family's own draws take one value for all rows. The general ones take a value for each,
    # if the rows have their intervals in the same columns.
    varies, masks = bool(values_by_row(copula, n)), ~np.isnan(logits)
    if varies:
        masks = np.vstack([masks, np.less(*normal_ends(observations))])
    for mask, rows in mask_patterns(masks):
        columns = np.flatnonzero(pattern := mask[: len(logits)]).tolist()
        cells = observations.select(columns).rows(rows) if len(columns) > 1 else None
        if cells is not None and cells.intervals:
            part = family_at(copula if pattern.all() else copula._select(columns), rows, n)
            with np.errstate(all="ignore"):
                given = GivenCells(part, cells) if varies else part._given_cells(cells)
                logits[np.ix_(pattern, rows)] = given.draw_known(rng).logit
    return logits


def independent_residuals(
    copula: Copula, observations: Observations, rng: np.random.Generator
) -> Array:
    """Rosenblatt's transform of each row's observed columns. Values may differ by row."""
    logits = latent_points(copula, observations, rng)
    result, n = logits.copy(), logits.shape[1]
    for pattern, rows in mask_patterns(~np.isnan(logits)):
        if len(columns := np.flatnonzero(pattern).tolist()) > 1:
            part = family_at(copula if pattern.all() else copula._select(columns), rows, n)
            cells = np.ix_(pattern, rows)
            result[cells] = part._rotated_rosenblatt(Uniforms.from_logit(logits[cells])).logit
    return result

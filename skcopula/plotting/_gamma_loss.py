"""The gamma loss along one correlation."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._robust._loss import GammaLoss
from ..estimators import GammaGaussianCopula
from ..estimators._robust._gamma_arguments import read_gamma
from ..numerics._arrays import Array
from ._canvas import BESIDE, PLAIN, Display, legend, line_style, pair_name, words
from ._fitted_view import Model, unwrap


class GammaLossDisplay(Display):
    """The loss against the correlation of two columns, for several gammas, with its local minima.

    Parameters
    ----------
    losses : DataFrame
        Indexed by the correlation, with a column for each gamma. Each curve is drawn above its
        lowest value.
    labels : two names

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
    """

    def __init__(self, losses: pd.DataFrame, labels: list[Any]) -> None:
        self.losses = losses
        self.labels = labels

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, gammas: Any = None, columns: Any = None, ax: Any = None
    ) -> GammaLossDisplay:
        """Draw the loss of a `GammaGaussianCopula` on X, under its fitted margins.

        With more than two columns this is a slice through `correlation_`: the other entries are
        held, and the one that moves keeps the matrix positive definite.

        Parameters
        ----------
        estimator : fitted GammaGaussianCopula
        X : array-like or data frame of shape (n_rows, n_columns)
        gammas : sequence of float, optional
            By default 0, which is maximum likelihood, and `gamma_`.
        columns : two columns, optional
            By default the first two that vary.
        ax : Axes, optional

        Returns
        -------
        GammaLossDisplay
        """
        fitted = unwrap(estimator, None, (GammaGaussianCopula,))[0]
        model = Model.of(estimator, X)
        record, free = model.source, model.source.scoring.positions
        chosen = free[:2] if columns is None else model.select(columns, pairs=True)
        if len(chosen) != 2 or not set(chosen) <= set(free):
            raise ValueError(
                "The loss needs 2 columns that vary and that other columns do not determine; got "
                f"{[model.table.columns.labels[j] for j in chosen]}. Choose them with columns=."
            )
        indices = [0.0, fitted.gamma_] if gammas is None else np.ravel(gammas).tolist()
        if not indices:
            raise ValueError(f"gammas must hold at least one number >= 0; got {gammas!r}.")
        values = model.table.values
        Z = record.scoring.scores(values[:, ~np.isnan(values[0])])
        rhos, matrices = _slice(record.first, *(free.index(j) for j in chosen))
        losses = {}
        for gamma in sorted({float(read_gamma(gamma)) for gamma in indices}):
            loss = GammaLoss(Z, gamma, tie_variances=record.tie_variances)
            with np.errstate(all="ignore"):
                losses[gamma] = [loss.value(P) for P in matrices]
        table = pd.DataFrame(losses, pd.Index(rhos, name="correlation"))
        return cls(table, [model.label(j) for j in chosen]).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax, rho = self._panels(ax, (6.8, 4))[0, 0], self.losses.index.to_numpy(dtype=float)
        handles, labels, tops = [], [], {}
        digits = 2 if np.ptp(rho) > 0.2 else 4
        for k, (gamma, curve) in enumerate(self.losses.items()):
            height = (curve - curve.min()).to_numpy(dtype=float)
            inner = height[1:-1]
            dips = 1 + np.flatnonzero((inner < height[:-2]) & (inner <= height[2:]))
            style = line_style(k) | {"marker": "o", "markevery": dips.tolist(), "clip_on": True}
            handles.extend(ax.plot(rho, height, **style))
            name = f"gamma = {gamma:.3g}" + (" (likelihood)" if gamma == 0 else "")
            where = ", ".join(f"{x:.{digits}f}".replace("-", "\N{MINUS SIGN}") for x in rho[dips])
            word = "minimum" if len(dips) == 1 else "minima"
            labels.append(f"{name}\n" + words(f"{word} at {where}" if where else "no minimum", 28))
            # The loss soars at the ends: leave room for the middle and for what parts the minima.
            middle = np.abs(rho - (rho[0] + rho[-1]) / 2) < np.ptp(rho) / 8
            middle[slice(dips[0], dips[-1] + 1) if len(dips) else slice(0)] = True
            tops[gamma] = np.nanmax(np.append(height[middle], 1e-3))
        # Outliers make the likelihood so steep that it would flatten every other curve.
        robust = max((top for gamma, top in tops.items() if gamma > 0), default=np.inf)
        top = 1.6 * min(max(tops.values()), 3 * robust)
        ax.set(
            ylim=(-0.04 * top, top), xlim=(rho[0], rho[-1]), ylabel="loss above its lowest value"
        )
        ax.set_xlabel(f"correlation of {pair_name(self.labels[0], self.labels[1], 44)}", **PLAIN)
        ax.locator_params(axis="x", nbins=5)
        legend(ax, handles, labels, labelspacing=0.9, **BESIDE)


def _slice(P: Array, j: int, k: int) -> tuple[Array, Array]:
    """The values that P[j, k] can take, closer together near the ends, and their matrices."""
    # Given the other columns, the pair has the covariance C; its partial correlation runs freely.
    C = np.linalg.inv(np.linalg.inv(P)[np.ix_([j, k], [j, k])])
    scale = np.sqrt(C[0, 0] * C[1, 1])
    partial = np.append(np.sin(np.linspace(-1.53, 1.53, 241)), C[0, 1] / scale)
    rhos = P[j, k] - C[0, 1] + scale * np.unique(partial)
    matrices = np.tile(P, (len(rhos), 1, 1))
    matrices[:, j, k] = matrices[:, k, j] = rhos
    return rhos, matrices

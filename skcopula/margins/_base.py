"""The base class of margins."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_count
from .._families._differences import row_gradient
from .._families._family import Family, RowDerivatives
from .._families._observations import Bounds, Intervals
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Seed, Value, as_generator, plain
from . import _defaults
from ._arguments import in_given_shape, read_points, read_quantile_levels
from ._cells import Cells, is_censored, just_below, probability_derivatives
from ._interval_likelihood import CensoredLikelihood, GroupedLikelihood
from ._likelihood import MarginLikelihood, RowMarginLikelihood
from ._statistics import resolution


class Margin(Family):
    """Base class of the distributions of one column.

    A value given to a margin is held fixed, and a value left None is estimated. The methods need
    every value. They take numbers or arrays of any shape, and pass NaN through.

    A new family needs `parameters`, a constructor, `_log_density` and `_cdf`, and a `domain` if
    that is not the whole line. Each value that the two methods receive is a number, or an array
    with one entry for each entry of `x`.

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula.margins import Margin, Parameter
    >>> class Rayleigh(Margin):
    ...     parameters = (Parameter("scale", 0),)
    ...     domain = (0, np.inf)
    ...     def __init__(self, scale=None):
    ...         self.scale = scale
    ...     def _log_density(self, x, scale):
    ...         return np.log(x / scale**2) - (x / scale) ** 2 / 2
    ...     def _cdf(self, x, scale):
    ...         return -np.expm1(-((x / scale) ** 2) / 2)
    >>> round(Rayleigh(2.0).ppf(0.5), 4), round(Rayleigh(2.0).mean(), 4)
    (2.3548, 2.5066)
    """

    domain: tuple[float, float] = (-math.inf, math.inf)
    """The open interval in which data must lie, whatever the parameters."""
    _kind: str = "continuous"
    """Or "zero_inflated" (continuous but for an atom at 0), "count" or "levels"."""
    _chosen_on: tuple[float, float] | None = None
    """If "auto" chose this family, the size and the standard deviation of that column."""
    _is_rounded = False
    """True if "auto" chose this continuous family for whole numbers, so that draws are rounded."""
    _has_density: bool = True
    """False for ranks: they add 0 to a row's score."""
    _is_dynamic: ClassVar[bool] = False
    """True if a row's distribution depends on the rows before it."""
    _location: str | None = None
    """The parameter that covariates shift: the location, or the scale of a positive family."""
    _spread: str | None = None
    """The parameter through which covariates change the spread."""

    def logpdf(self, x: ArrayLike) -> Any:
        """The log-density at `x`, or the log-probability of an atom; -inf outside the support."""
        points, missing = read_points(x)
        result, values = self._log_density_anywhere(points), self._values()
        with np.errstate(all="ignore"):
            lower, upper = self._support(*values)
            at_end = ((points == lower) | (points == upper)) & np.isfinite(points)
            if not self._has_atoms and at_end.any():
                limit = self._log_density_at_end(points[at_end], *_defaults.at(values, at_end))
                result[at_end] = np.where(np.isnan(limit), -np.inf, limit)
        return in_given_shape(result, missing)

    def pdf(self, x: ArrayLike) -> Any:
        """The density at `x`, or the probability of an atom."""
        with np.errstate(over="ignore", under="ignore"):
            return plain(np.exp(self.logpdf(x)))

    def cdf(self, x: ArrayLike) -> Any:
        """P(X <= x)."""
        return self._probability(x, "u")

    def sf(self, x: ArrayLike) -> Any:
        """P(X > x), accurate in the upper tail."""
        return self._probability(x, "v")

    def logcdf(self, x: ArrayLike) -> Any:
        """log P(X <= x), accurate even where the probability underflows."""
        return self._probability(x, "log_u")

    def logsf(self, x: ArrayLike) -> Any:
        """log P(X > x), accurate even where the probability underflows."""
        return self._probability(x, "log_v")

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile: the least x with P(X <= x) >= q."""
        points, missing = read_quantile_levels(q)
        if self._has_atoms:  # The CDF at an atom, rounded up to a float, must give that atom.
            points = np.where(points < 1, points * (1 - 4e-16), points)
        return in_given_shape(self._inverse(Uniforms(points)), missing)

    def isf(self, q: ArrayLike) -> Any:
        """The upper quantile: the least x with P(X > x) <= q."""
        points, missing = read_quantile_levels(q)
        if self._has_atoms:
            points = np.minimum(points * (1 + 4e-16), 1.0)
        return in_given_shape(self._inverse(Uniforms(v=points)), missing)

    def sample(self, n: int, random_state: Seed = None) -> Array:
        """Draw `n` values.

        Parameters
        ----------
        n : int
            The number of values.
        random_state : int, Generator, RandomState or None
            The seed. None gives other values at each call.

        Returns
        -------
        ndarray of shape (n,)
        """
        check_count(n, "The number of values to draw")
        # Midpoints of 2**52 cells, so that no draw is an end of the support.
        cells = as_generator(random_state).integers(2**52, size=n)
        return self._inverse(Uniforms((cells + 0.5) / 2**52))

    def mean(self) -> Any:
        """The mean: infinite, or NaN, where it does not exist."""
        with np.errstate(all="ignore"):
            return plain(self._mean(*self._values()))

    def var(self) -> Any:
        """The variance: infinite, or NaN, where it does not exist."""
        with np.errstate(all="ignore"):
            return plain(self._variance(*self._values()))

    def support(self) -> tuple[Any, Any]:
        """The lower and the upper end of the values that can occur."""
        with np.errstate(all="ignore"):
            lower, upper = self._support(*self._values())
        return plain(lower), plain(upper)

    def _probability(self, x: ArrayLike, form: str) -> Any:
        points, missing = read_points(x)
        lower, upper = self.support()
        points = np.where(points < lower, -np.inf, np.where(points > upper, np.inf, points))
        with np.errstate(all="ignore"):
            return in_given_shape(getattr(self._transform(points), form), missing)

    # What the layers above call. These use the family's own values, which may differ by row.

    @property
    def _has_atoms(self) -> bool:
        """Whether some single values have a probability, so that a copula sees intervals."""
        return self._kind != "continuous"

    @property
    def _is_discrete(self) -> bool:
        """Whether every value that can occur has a probability."""
        return self._kind in ("count", "levels")

    def _allows(self, x: Array) -> Array:
        """Which exact values some member of the family can have."""
        lower, upper = self.domain
        if self._kind == "count":
            return (x >= lower) & (x <= upper) & (x == np.floor(x))
        return (x > lower) & (x < upper)

    @property
    def _requirement(self) -> tuple[str, str]:
        """In words, the values that `_allows` refuses, and those that it takes."""
        lower, upper = self.domain
        if self._kind == "count":
            start = f" from {lower:g}" * math.isfinite(lower)
            end = f" up to {upper:g}" * math.isfinite(upper)
            return "out of range or not whole", f"whole numbers{start}{end}"
        if upper == math.inf:
            return f"<= {lower:g}", "positive values" if lower == 0 else f"values > {lower:g}"
        if lower == -math.inf:
            return f">= {upper:g}", f"values < {upper:g}"
        return f"<= {lower:g} or >= {upper:g}", f"values strictly between {lower:g} and {upper:g}"

    def _bind(
        self, x: Array, weights: Array | None, bounds: Bounds | None = None
    ) -> MarginLikelihood:
        """The family bound to a column's observed values, some of them censored by `bounds`."""
        family = self._adapted(x, weights, bounds)
        if is_censored(bounds):
            return CensoredLikelihood(family, x, weights, bounds)
        if family._is_discrete and family._has_density:
            return GroupedLikelihood(family, x, weights)
        return family._likelihood(x, weights)

    def _adapted(self, x: Array, weights: Array | None, bounds: Bounds | None = None) -> Margin:
        """The family with what its `parameters` depend on, such as levels, taken from the data."""
        self._check_censoring(bounds)
        return self

    def _with_location(self) -> Margin:
        """The same distributions, with other parameters if those give covariates a `_location`."""
        return self

    def _with_sample(self, values: Array, weights: Array) -> Margin:
        """The margin with another sample behind its ranks, if it has any."""
        return self

    def _check_censoring(self, bounds: Bounds | None) -> None:
        if is_censored(bounds) and (self._is_dynamic or not self._has_density):
            raise ValueError(
                f"the {self._title} margin cannot take censored values. Use a parametric margin "
                "for this column, such as 'auto', 'lognormal' or the flexible 'lognormal2'."
            )

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        """The likelihood of exact values that the family allows. Only `_bind` should call it."""
        return RowMarginLikelihood(self, x, weights)

    def _observe(
        self, x: Array, bounds: Bounds | None = None
    ) -> tuple[Array, Uniforms, Intervals | None]:
        """Each cell's log-density or log-probability, its point or midpoint, and any intervals."""
        if not (self._has_atoms or is_censored(bounds)):
            return *self._evaluate(x), None
        self._check_censoring(bounds)
        cells, values = Cells(self, x, bounds), self._values()
        with np.errstate(all="ignore"):
            intervals = cells.intervals(values)
            log_density = cells.log_density_anywhere(values)
            if intervals is None:
                return log_density, self._uniforms_anywhere(x, values), None
            return log_density, intervals.midpoints, intervals

    def _evaluate(self, x: Array) -> tuple[Array, Uniforms]:
        """Log-density and uniforms of exact values, with midpoints at atoms. NaN is not allowed."""
        if self._has_atoms:
            return self._observe(x)[:2]
        return self._log_density_anywhere(x), self._transform(x)

    def _transform(self, x: Array) -> Uniforms:
        """P(X <= x) for any values but NaN: exactly 0 or 1 outside the support."""
        return self._uniforms_anywhere(x, self._values())

    def _below(self, x: Array) -> Uniforms:
        """P(X < x) for any values but NaN."""
        return self._transform(just_below(x) if self._has_atoms else x)

    def _log_density_anywhere(self, x: Array, values: Sequence[Value] | None = None) -> Array:
        values = self._values() if values is None else values
        with np.errstate(all="ignore"):
            lower, upper = self._support(*values)
            inside = (x > lower) & (x < upper)
            if self._has_atoms:
                inside |= ((x == lower) | (x == upper)) & np.isfinite(x)
            if x.size and inside.all():
                result = self._log_density(x, *values)
            else:
                result = np.full(x.shape, -np.inf)
                if inside.any():
                    result[inside] = self._log_density(x[inside], *_defaults.at(values, inside))
            return np.fmax(result, -np.inf)  # NaN is the overflow of a vanishing density.

    def _uniforms_anywhere(self, x: Array, values: Sequence[Value]) -> Uniforms:
        with np.errstate(all="ignore"):
            lower, upper = self._support(*values)
            above = (x >= lower) & (x > -np.inf) if self._has_atoms else x > lower
            inside = above & (x < upper)
            if x.size and inside.all():
                return self._uniforms(x, *values)
            u, v = above.astype(float), (~above).astype(float)
            forms = {"u": u, "v": v, "log_u": np.log(u), "log_v": np.log(v)}
            if inside.any():
                U = self._uniforms(x[inside], *_defaults.at(values, inside))
                for name, form in forms.items():
                    form[inside] = getattr(U, name)
            return Uniforms(**forms)

    def _logit_jacobian_anywhere(self, x: Array, U: Uniforms, values: Sequence[Value]) -> Array:
        """`_logit_jacobian` as a (p, n) array, with 0 where U = F(x) is 0 or 1."""
        jacobian, inside = np.zeros((len(values), len(x))), np.isfinite(U.logit)
        if len(values) and inside.all():
            jacobian[:] = self._logit_jacobian(x, U, *values)
        elif len(values) and inside.any():
            jacobian[:, inside] = self._logit_jacobian(
                x[inside], U.rows(inside), *_defaults.at(values, inside)
            )
        return jacobian

    def _inverse(self, U: Uniforms) -> Array:
        """The quantiles of any uniforms, 0 and 1 included."""
        return self._inverse_anywhere(U, self._values())

    def _inverse_anywhere(self, U: Uniforms, values: Sequence[Value]) -> Array:
        with np.errstate(all="ignore"):
            lower, upper = self._support(*values)
            inside = (U.u > 0) & (U.u < 1)
            if not inside.all():
                inside = (U.log_u > -np.inf) & (U.log_v > -np.inf)
            if inside.size and inside.all():
                x = self._quantile(U, *values)
            else:
                x = np.array(np.where(U.u < 0.5, lower, upper), dtype=float)
                if inside.any():
                    chosen = U.map(lambda form: form[inside])
                    x[inside] = self._quantile(chosen, *_defaults.at(values, inside))
            return np.clip(x, lower, upper)

    # The family's mathematics. These take the values as arguments.

    def _support(self, *values: Value) -> tuple[Value, Value]:
        """The ends of the support. Override it if they depend on the parameters."""
        return self.domain

    def _is_atom(self, x: Array) -> Array:
        """Which values a family with atoms gives a probability, and not a density."""
        return np.ones(x.shape, bool) if self._is_discrete else x == 0

    def _log_density_at_end(self, x: Array, *values: Value) -> Array:
        """The limit of the log-density at finite ends of the support; NaN counts as -inf."""
        return self._log_density(x, *values)

    def _cdf(self, x: Array, *values: Value) -> Array:
        """F(x) for x inside the support. A family defines either this or `_uniforms`."""
        raise NotImplementedError(f"{type(self).__name__} must define _cdf.")

    def _uniforms(self, x: Array, *values: Value) -> Uniforms:
        """F(x) for x inside `domain`, with both tails exact. By default, from `_cdf`."""
        return _defaults.uniforms(self, x, values)

    def _quantile(self, U: Uniforms, *values: Value) -> Array:
        """The inverse of `_uniforms`. By default, by root finding."""
        return _defaults.quantile(self, U, values, type(self)._cdf is not Margin._cdf)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        """Feasible starting values of all parameters, given those that are fixed."""
        return _defaults.start(self, x, weights)

    def _search(self, x: Array) -> dict[str, tuple[float, float]]:
        """Limits of the search that depend on the data, by the parameter's name."""
        return {}

    def _probability_derivatives(self, bounds: Bounds, values: Sequence[Value]) -> RowDerivatives:
        """log P(lower < X <= upper) with two derivatives, for censoring and truncation."""
        return probability_derivatives(self, bounds, values)

    def _component_limits(self, x: Array) -> dict[str, tuple[float, float]]:
        """Limits that keep a component of a mixture from being narrower than the data resolve."""
        if self._spread is None or self._has_atoms or self.domain != (-math.inf, math.inf):
            return {}
        return {self._spread: (resolution(x), math.inf)}

    def _scores(self, x: Array, *values: Value) -> Sequence[Array] | Array:
        """The gradient of `_derivatives` alone. Override it if the Hessian costs much."""
        return self._derivatives(x, *values).gradient

    def _logit_jacobian(self, x: Array, U: Uniforms, *values: Value) -> Sequence[Array]:
        """d logit F(x) in each parameter's working coordinate, given U = F(x)."""
        return row_gradient(lambda *at: self._uniforms(x, *at).logit, self.parameters, values)

    def _mean(self, *values: Value) -> Value:
        """The mean: infinite, or NaN, where it does not exist. By default, by quadrature."""
        return _defaults.moments(self, values)[0]

    def _variance(self, *values: Value) -> Value:
        """The variance: infinite, or NaN, where it does not exist. By default, by quadrature."""
        return _defaults.moments(self, values)[1]

    def _tail_indices(self, *values: Value) -> tuple[Value, Value]:
        """The order from which the moments of the lower and of the upper tail are infinite."""
        return math.inf, math.inf

    def _advice(self, name: str, end: str) -> str:
        """What it means that a parameter ended at its "lower" or "upper" end, and the cure."""
        return ""

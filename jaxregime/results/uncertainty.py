"""Standard errors, intervals, the delta method and Wald tests for any fit."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from jaxregime.data.arguments import number
from jaxregime.errors import ConvergenceWarning, InputError, warn
from jaxregime.inference import information
from jaxregime.results.estimate import Coordinates
from jaxregime.results.precision import in_float64
from jaxregime.results.summary import path_name

MAX_PARAMETERS = 6_000
# Not only the two ends, because a coordinate that is a square root or an angle folds back at the
# boundary of its parameter.
_POINTS_ON_LINE = 9


class Derived(NamedTuple):
    """A function of the model, with its sampling error by the delta method."""

    value: PyTree
    standard_error: PyTree
    """Shaped like `value`."""
    cov: np.ndarray
    """Of the flattened `value`."""


class WaldTest(NamedTuple):
    statistic: float
    degrees_of_freedom: int
    p_value: float


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Uncertainty:
    """The asymptotic distribution of a fit's parameters."""

    kind: str
    """How the covariance of the estimates was found: "observed" or "sandwich"."""
    _coordinates: Coordinates
    _covariance: information.Covariance

    @property
    def standard_errors(self) -> PyTree:
        """Shaped like the model; NaN on a boundary, and where the data does not identify it."""
        errors = self._parameters.standard_error
        return jax.tree.map(lambda e, b: np.where(b, np.nan, e), errors, self._coordinates.boundary)

    @property
    def singular(self) -> bool:
        """Whether the likelihood is flat, or curved upward, in some direction."""
        return bool(self._covariance.flat.any())

    @property
    def cautions(self) -> list[str]:
        """Sentences on the parameters that have no standard error."""
        leaves = jax.tree.leaves_with_path(self._coordinates.boundary)
        names = [path_name(path) for path, flags in leaves if np.any(flags)]
        # One series shows its first regime once, so that estimate is always 0 or 1.
        names = [name for name in names if name.rpartition(".")[2] != "initial"]
        cautions = []
        if names:
            cautions.append(
                f"Part of {', '.join(names)} lies on a boundary, so it has no standard error and "
                "the others treat it as known."
            )
        if self.singular:
            cautions.append(
                "The information matrix is singular, so some parameters are not identified and "
                "have no standard error. Try a smaller model."
            )
        return cautions

    def table(self) -> pd.DataFrame:
        """Every entry of the model, with its standard error and 95% `interval`, or the reason that
        it has none."""
        model, errors = self._parameters.value, self.standard_errors
        ends = self._interval(lambda model: model, errors, 0.95)
        trees = errors, self._coordinates.boundary, *ends
        rows = {}
        for (path, values), errors, boundary, lower, upper in zip(
            jax.tree.leaves_with_path(model), *map(jax.tree.leaves, trees), strict=True
        ):
            for at in np.ndindex(values.shape):
                note = "not identified" if np.isnan(errors[at]) else "" if errors[at] else "fixed"
                note = "boundary" if np.asarray(boundary)[at] else note
                name = path_name(path) + (str(list(at)) if at else "")
                rows[name] = values[at], errors[at], note, lower[at], upper[at]
        columns = ["estimate", "standard error", "note", "lower", "upper"]
        return pd.DataFrame(list(rows.values()), list(rows), columns)

    def interval(
        self, function: Callable[[PyTree], PyTree], coverage: float = 0.95
    ) -> tuple[PyTree, PyTree]:
        """The lower and upper ends of a confidence interval for a JAX function of the model.

        It is built in the unconstrained coordinates of the likelihood, such as logits and the
        logarithms of standard deviations. So it is skewed as the estimate is, and keeps within a
        parameter's range. So it cannot test a value at the edge of that range, such as a weight of
        zero. Both ends are NaN where there is no standard error.
        """
        coverage = number("coverage", coverage, above=0, below=1)
        errors = self.delta(function, with_cov=False).standard_error
        return self._interval(function, errors, coverage)

    @in_float64
    def _interval(
        self, function: Callable[[PyTree], PyTree], errors: PyTree, coverage: float
    ) -> tuple[PyTree, PyTree]:
        def ends(likelihood: information.Likelihood, at: Array, cov: Array) -> PyTree:
            return interval_ends(lambda v: function(likelihood.model(v)), at, cov, coverage)

        found = jax.jit(ends)(*self._coordinates[:2], self._covariance.matrix)
        lower, upper = (
            jax.tree.map(lambda x, e: np.where(np.isnan(e), np.nan, x), end, errors)
            for end in found
        )
        return lower, upper

    @in_float64
    def delta(self, function: Callable[[PyTree], PyTree], *, with_cov: bool = True) -> Derived:
        """Apply any JAX function of the model, which may return an array or a pytree."""
        coordinates, (matrix, flat) = self._coordinates, self._covariance

        def evaluate(likelihood: information.Likelihood, at: Array) -> PyTree:
            return function(likelihood.model(at))

        def linearize(likelihood: information.Likelihood, at: Array) -> PyTree:
            slopes = information.jacobian(lambda v: ravel_pytree(evaluate(likelihood, v))[0], at)
            return evaluate(likelihood, at), slopes.T

        value, slopes = jax.jit(linearize)(coordinates.likelihood, coordinates.estimate)
        slopes = np.asarray(slopes)
        spread = slopes @ matrix
        errors = np.sqrt(np.maximum((spread * slopes).sum(1), 0))
        unidentified = np.linalg.norm(slopes @ flat[:, flat.any(0)], axis=1) > 1e-3 * errors
        on_boundary = (errors == 0) & slopes[:, coordinates.held].any(1)
        unknown = np.where(unidentified | on_boundary, np.nan, 0)
        cov = spread @ slopes.T + unknown + unknown[:, None] if with_cov else np.empty((0, 0))
        return Derived(value, ravel_pytree(value)[1](jnp.asarray(errors + unknown)), cov)

    @in_float64
    def wald(self, function: Callable[[PyTree], PyTree]) -> WaldTest:
        """Test that every entry of `function(model)` is zero. Redundant entries count once."""
        from scipy.stats import chi2

        derived = self.delta(function)
        value, errors = (np.asarray(ravel_pytree(tree)[0]) for tree in derived[:2])
        if not np.isfinite(errors).all():
            return WaldTest(np.nan, len(value), np.nan)
        varies = errors > 0
        if not varies.any():
            raise InputError("The function does not depend on any estimated parameter.")
        scores, errors = value[varies] / errors[varies], errors[varies]
        sizes, axes = np.linalg.eigh(derived.cov[np.ix_(varies, varies)] / np.outer(errors, errors))
        kept = sizes > 1e-9
        statistic = float(((scores @ axes[:, kept]) ** 2 / sizes[kept]).sum())
        return WaldTest(statistic, int(kept.sum()), float(chi2.sf(statistic, kept.sum())))

    @cached_property
    def _parameters(self) -> Derived:
        return self.delta(lambda model: model, with_cov=False)


def interval_ends(
    function: Callable[[Array], PyTree], at: Array, cov: Array, coverage: float
) -> tuple[PyTree, PyTree]:
    """For each entry of `function`, its range along the line of coordinates on which it changes
    most for a given fall in the likelihood, out to the normal quantile on either side.

    For an increasing function of one coordinate, that is the image of the coordinate's interval.
    """
    reach = NormalDist().inv_cdf((1 + coverage) / 2)
    distances = jnp.linspace(-reach, reach, _POINTS_ON_LINE, dtype=at.dtype)
    unravel = ravel_pytree(function(at))[1]

    def entries(coordinates: Array) -> Array:
        return ravel_pytree(function(coordinates))[0]

    def extremes(each: tuple[Array, Array]) -> tuple[Array, Array]:
        entry, slope = each
        direction = cov @ slope
        variance = direction @ slope
        step = jnp.where(variance > 0, direction * jax.lax.rsqrt(variance), 0)

        def along(distance: Array) -> Array:
            return entries(at + distance * step)[entry]

        values = jax.lax.map(along, distances)
        turns = jax.lax.map(along, _turning_points(distances, values))
        values = jnp.append(values, turns)
        return values.min(), values.max()

    slopes = information.jacobian(entries, at).T
    lower, upper = jax.lax.map(extremes, (jnp.arange(len(slopes)), slopes))
    return unravel(lower), unravel(upper)


def _turning_points(x: Array, y: Array) -> Array:
    """Of the parabolas through the least and the greatest of `y`, kept within the even grid `x`."""
    middle = jnp.clip(jnp.stack([y.argmin(), y.argmax()]), 1, len(x) - 2)
    left, centre, right = y[middle - 1], y[middle], y[middle + 1]
    shift = jnp.nan_to_num((left - right) / (left - 2 * centre + right) / 2)
    return jnp.clip(x[middle] + shift * (x[1] - x[0]), x[0], x[-1])


@in_float64
def uncertainty(
    locate: Callable[[], Coordinates], kind: str, parameters: int, converged: bool
) -> Uncertainty:
    if parameters > MAX_PARAMETERS:
        raise InputError(
            f"The fit has {parameters:,} parameters; standard errors are limited to "
            f"{MAX_PARAMETERS:,}. Use fewer assets, or `bootstrap`."
        )
    coordinates = locate()
    at = coordinates.likelihood, coordinates.estimate
    curvature, products = coordinates.curvature, coordinates.score_products
    if curvature is None:
        curvature = information.curvature(*at)
    if products is None and kind == "sandwich":
        scores = np.asarray(information.scores(*at))
        products = scores @ scores.T
    covariance = jax.device_get(information.covariance(curvature, coordinates.held, products))
    result = Uncertainty("observed" if products is None else "sandwich", coordinates, covariance)
    unconverged = [] if converged else ["The fit did not converge, so its errors are rough."]
    for caution in unconverged + result.cautions:
        warn(caution, ConvergenceWarning)
    return result

"""Forecasts with labels, and a portfolio's risk under them."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Literal, cast

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree
from numpy.typing import ArrayLike

from jaxregime.data.arguments import (
    Weights,
    flag,
    one_for_each,
    portfolio_weights,
    seed_number,
    tail_level,
    whole_number,
)
from jaxregime.errors import InputError, UnavailableError
from jaxregime.numerics import laws
from jaxregime.numerics.backend import kept_jit, quick_jit
from jaxregime.numerics.blocks import map_in_blocks
from jaxregime.numerics.elliptical import EllipticalMixture
from jaxregime.numerics.linalg import outer
from jaxregime.process.contract import Span
from jaxregime.process.paths import PATHS
from jaxregime.process.predictive import MixturePredictive, Predictive
from jaxregime.results.history import History, log_mean
from jaxregime.results.model_checks import check_probabilities, warn_if_independent
from jaxregime.results.precision import in_float64

MAX_HORIZON = 100_000
_SHARED_PATHS = 2**17


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The distribution of future log returns. A portfolio's return is `weights · returns`."""

    horizon: int
    """The number of periods ahead."""
    cumulative: bool
    """Whether the forecast is of the sum of those periods' returns, or of the last one alone."""
    _assets: pd.Index
    _parts: Sequence[Predictive]
    """The distributions that are averaged, with equal weights."""
    _in_percent: bool = False
    """Whether the returns that it was made from look like percent."""
    _independent: bool = False
    _returns: pd.DataFrame | None = None
    """The returns that the forecast follows, if it comes from a result."""

    @property
    def regime_probabilities(self) -> pd.Series:
        """The probability of each regime in the last period of the horizon."""
        probs = self._stack(lambda part: part.regime_probs).mean(0)
        return pd.Series(probs, name="predicted probability").rename_axis("regime")

    @property
    def mean(self) -> pd.Series:
        """Each asset's expected log return."""
        return pd.Series(self._stack(lambda part: part.mean).mean(0), self._assets, name="mean")

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the assets' log returns."""
        spread = self._stack(lambda part: part.mean) - self.mean.to_numpy()
        cov = self._stack(lambda part: part.cov).mean(0) + spread.T @ spread / len(spread)
        return pd.DataFrame(cov, self._assets, self._assets)

    def log_density(self, returns: ArrayLike) -> float | np.ndarray:
        """The joint log-density at one vector of returns, or at each row of a table of them."""
        one_path = isinstance(returns, pd.Series) and len(self._assets) == 1
        if isinstance(returns, pd.DataFrame | pd.Series) and not one_path:
            labels = returns.axes[-1]
            positions = pd.Series(range(len(labels)), labels)
            order = one_for_each("returns", positions, self._assets, "asset")
            returns = returns.to_numpy()[..., order.astype(int)]
        points = np.asarray(returns, dtype=float)
        single = points.ndim == 0 or (points.ndim == 1 and len(self._assets) > 1)
        rows = points.reshape(1, -1) if single else points
        each = self._stack(lambda part: part.log_density(rows))
        values = log_mean(list(each))
        return float(values[0]) if single else values

    def density(self, weights: Weights, values: ArrayLike) -> np.ndarray:
        """The density of a portfolio's return at each of `values`."""
        return self._at(weights, values, "pdf")

    def probability_below(self, weights: Weights, values: ArrayLike) -> np.ndarray:
        """The probability that a portfolio's return is at most each of `values`."""
        return np.asarray(self._at(weights, values, "cdf").clip(0, 1))

    def value_at_risk(self, weights: Weights, level: float = 0.01) -> float:
        """The loss that is exceeded with probability `level`. Losses are positive."""
        return self._loss(weights, level, 0)

    def expected_shortfall(self, weights: Weights, level: float = 0.01) -> float:
        """The mean loss in the worst `level` of cases. Losses are positive."""
        return self._loss(weights, level, 1)

    def sample(self, count: int = 10_000, seed: int = 0) -> pd.DataFrame:
        """Independent draws of the assets' log returns, one in each row."""
        count, parts = whole_number("count", count, 1, 10**9 // len(self._assets)), len(self._parts)
        seeds = np.random.SeedSequence(seed_number(seed)).generate_state(parts)
        draw = in_float64(_sample)
        each = [draw(*pair, -(-count // parts)) for pair in zip(self._parts, seeds, strict=True)]
        # In rotation, so that any run of rows has its share of each part.
        drawn = each[0] if parts == 1 else np.stack(each, 1).reshape(-1, len(self._assets))[:count]
        return pd.DataFrame(drawn, columns=self._assets, copy=False)

    def mean_given(self, returns: Mapping[Hashable, float] | pd.Series) -> pd.Series:
        """Each asset's expected log return, once those of some assets are known. A large move
        makes a jump or a turbulent regime likely, and the other assets then follow as in those."""
        values = one_for_each("returns", returns, self._assets, "asset", absent=np.nan)
        known = ~np.isnan(values)
        each = [in_float64(_mean_given)(part, values) for part in self._parts]
        levels, means = (np.array(part) for part in zip(*each, strict=True))
        shares = np.exp(levels - np.logaddexp.reduce(levels))
        return pd.Series(np.where(known, values, shares @ means), self._assets, name="mean")

    def given(self, regime: int | None = None, jump: bool | None = None) -> "Forecast":
        """The forecast of one period, if that is known to be in `regime`, or to have a systemic
        jump or none. A model that cannot tell raises an `InputError`."""
        if regime is not None:
            regime = whole_number("regime", regime, 0, len(self.regime_probabilities) - 1)
        jump = None if jump is None else flag("jump", jump)
        parts = in_float64(lambda: [_given(part, regime, jump) for part in self._parts])()
        if self.horizon > 1 or not all(x is not None and np.isfinite(x.mean).all() for x in parts):
            raise UnavailableError(
                "This forecast cannot be told its regime or jumps. That takes a horizon of 1, and "
                "a model that has them, such as fit_regime_dcc."
            )
        return dataclasses.replace(self, _parts=parts)

    def __repr__(self) -> str:
        span = "over the next" if self.cumulative else "in the last of the next"
        table = pd.DataFrame({"mean": self.mean, "std": np.sqrt(np.diag(self.cov))})
        return f"Forecast of log returns {span} {self.horizon} period(s)\n{table}"

    @in_float64
    def _stack(self, value: Callable[[Predictive], Array]) -> np.ndarray:
        return np.stack([value(part) for part in self._parts])

    def _law(self, weights: np.ndarray) -> laws.Law:
        warn_if_independent(self._independent, weights)
        each = [_portfolio(part, weights) for part in self._parts]
        return each[0] if len(each) == 1 else laws.Mixture(each)

    @in_float64
    def _at(self, weights: Weights, values: ArrayLike, method: Literal["pdf", "cdf"]) -> np.ndarray:
        weights = portfolio_weights("weights", weights, self._assets)
        if not weights.any():
            raise InputError("`weights` are all zero, so the portfolio's return has no density.")
        law, points = self._law(weights), np.asarray(values, dtype=float)
        found = _at_each(method, law, points.ravel())
        return _resolved(np.asarray(found).reshape(points.shape), ~np.isnan(points))

    def _loss(self, weights: Weights, level: float, measure: int) -> float:
        weights = portfolio_weights("weights", weights, self._assets)
        level = tail_level(level)
        return float(_resolved(self._losses(weights, level)[measure])) if weights.any() else 0.0

    @in_float64
    def _losses(self, weights: np.ndarray, level: float) -> np.ndarray:
        """The value at risk and the expected shortfall. They are NaN if they cannot be told."""
        return -np.array(_tail(self._law(weights), level))


def forecast(
    histories: Sequence[History], assets: pd.Index, horizon: int, cumulative: bool, in_percent: bool
) -> Forecast:
    """The average of the models' forecasts. Several models share the simulated paths among them."""
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    cumulative, several = flag("cumulative", cumulative), len(histories) > 1
    span = Span(horizon, cumulative, _SHARED_PATHS // len(histories) if several else PATHS)

    @in_float64
    def part(number: int) -> Predictive:
        history, key = histories[number], jax.random.key(number) if several else None
        return history.model.forecast_from(history.state, span, key)

    parts = list(map(part, range(len(histories))))
    return Forecast(horizon, cumulative, assets, parts, in_percent, histories[0].model.independent)


def normal_forecast(
    mean: ArrayLike, cov: ArrayLike, probabilities: ArrayLike | None = None
) -> Forecast:
    """Make a forecast of one period from your own moments: a normal distribution, or a mixture of
    them.

    The unit is not checked, and a rule's risk aversion applies to these numbers as they are.

    Args:
        mean: Each asset's expected return per period. A Series names the assets. For a mixture,
            give one row for each component, or one row for all.
        cov: The covariance matrix per period. A DataFrame is matched to `mean` by name. For a
            mixture, give one matrix for each component.
        probabilities: The probability of each component of a mixture.

    Returns:
        A `Forecast`, for any rule or for `rebalance`.

    Raises:
        InputError: The shapes disagree, a covariance is not positive definite, or the probabilities
            do not sum to 1.

    Examples:
        >>> import jaxregime as jr
        >>> forecast = jr.rules.normal_forecast([0.0, 0.0], [[1e-4, 0.0], [0.0, 4e-4]])
        >>> jr.rules.MinimumVariance().weights(forecast).round(2).tolist()
        [0.8, 0.2]
    """
    labels = getattr(mean, "axes", getattr(cov, "axes", [None]))[-1]
    try:
        cov = cov.loc[labels, labels] if isinstance(cov, pd.DataFrame) else cov
        probs = np.asarray([1] if probabilities is None else probabilities, float).ravel()
        n = np.shape(mean)[-1]
        means = np.broadcast_to(np.asarray(mean, float), (len(probs), n))
        covs = np.asarray(cov, float).reshape(len(probs), n, n)
    except (ValueError, TypeError, KeyError, IndexError):
        raise InputError(
            "`mean` must hold a number for each asset, and `cov` a matrix over the same assets: "
            "one for each of the `probabilities`, if those are given."
        ) from None
    check_probabilities("probabilities", probs)
    finite = np.isfinite(means).all() and np.isfinite(covs).all()
    symmetric = finite and np.abs(covs - covs.mT).max() <= 1e-6 * np.abs(covs).max()
    if not symmetric or np.linalg.eigvalsh(covs).min() <= 1e-13 * np.abs(covs).max():
        raise InputError(
            "`mean` must be finite, and `cov` symmetric and positive definite. Leave out assets "
            "that are constant or copy others, and use more periods than there are assets."
        )
    assets = pd.RangeIndex(n) if labels is None else labels
    return mixture_forecast(assets, probs / probs.sum(), means, covs)


def mixture_forecast(
    assets: pd.Index, probs: np.ndarray, means: np.ndarray, covs: np.ndarray
) -> Forecast:
    """One period ahead, from a mixture of normals. Nothing is compiled."""
    mean = probs @ means
    cov = np.tensordot(probs, covs + outer(means - mean), 1)
    mixture = EllipticalMixture(*cast(tuple, (probs, means, covs)))
    fields: PyTree = probs, mean, cov, mixture
    return Forecast(1, True, assets, [MixturePredictive(*fields, exact=True)])


_tail = kept_jit(laws.tail)


@functools.partial(kept_jit, static_argnums=2)
def _sample(part: Predictive, seed: PyTree, count: int) -> PyTree:
    return part.sample(jax.random.key(seed), count)


@quick_jit
def _mean_given(part: Predictive, values: PyTree) -> PyTree:
    return part.as_mixture().mean_given(values)


@quick_jit
def _portfolio(part: Predictive, weights: PyTree) -> laws.Law:
    return part.portfolio(weights)


@functools.partial(quick_jit, static_argnums=(1, 2))
def _given(part: Predictive, regime: int | None, jump: bool | None) -> PyTree:
    return part.given(regime, jump)


@jax.jit(static_argnums=0)
def _at_each(method: str, law: laws.Law, values: Array) -> Array:
    return map_in_blocks(getattr(law, method), values, 8)


def _resolved(values: ArrayLike, asked: np.ndarray | bool = True) -> np.ndarray:
    if (np.isnan(values) & asked).any():
        raise InputError(
            "This portfolio's return is too sharply peaked for its tails to be computed: in some "
            "regime it has almost no variance. Look for stale prices, or use a longer horizon."
        )
    return np.asarray(values)

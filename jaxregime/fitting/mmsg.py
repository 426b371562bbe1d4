"""Fitting Markov-switching GARCH."""

import dataclasses
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxregime.data.remarks import counted
from jaxregime.errors import InputError
from jaxregime.fitting import arguments, garch
from jaxregime.fitting.fit import Fit, fit_model
from jaxregime.fitting.specification import Coordinates, Estimate, Specification
from jaxregime.inference import mle
from jaxregime.inference.em import Solution
from jaxregime.models.mmsg.likelihood import MMSGLikelihood
from jaxregime.models.mmsg.model import MMSG
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.linalg import correlation, diagonal, mean_off_diagonal

MAX_REGIMES = 10


def fit_mmsg(
    returns: Any,
    regimes: int = 2,
    orders: tuple[int, int] = (1, 1),
    *,
    bekk: Literal["diagonal", "full"] = "diagonal",
    mixture: bool = False,
    regime_means: bool = False,
    leverage: bool = False,
    shocks: Literal["normal", "t"] = "normal",
    starts: int = 8,
    seed: int = 0,
    max_iterations: int = mle.MAX_ITERATIONS,
) -> Fit:
    """Estimate hidden regimes that each have their own multivariate GARCH.

    Args:
        returns: Log returns with no gaps, one column an asset.
        regimes: How many. They come back in order of rising total variance. 1 is plain BEKK.
        orders: The lags of the shocks, and of the covariance. (0, 0) holds covariances constant.
        bekk: "full" lets each asset's shocks and variance spill over to the others.
        mixture: Draw each period's regime afresh, which is normal-mixture GARCH.
        regime_means: Give each regime its own mean, which skews the returns.
        leverage: Let falls and rises move the covariance differently.
        shocks: "t" is Student's, with one number of degrees of freedom for all regimes.
        starts: How many searches.
        seed: Of the starts.
        max_iterations: Of BFGS, for each start.
    """
    return fit_model(specify(**locals()), returns)


def specify(**given: Any) -> "MMSGSpecification":
    """Check the arguments of `fit_mmsg`."""
    for name, value, choices in (
        ("bekk", given["bekk"], ("diagonal", "full")),
        ("shocks", given["shocks"], ("normal", "t")),
    ):
        if not isinstance(value, str) or value not in choices:
            raise InputError(f'`{name}` must be "{choices[0]}" or "{choices[1]}", not {value!r}.')
    specification = MMSGSpecification(
        arguments.whole_number("regimes", given["regimes"], 1, MAX_REGIMES),
        garch.lag_orders("orders", given["orders"], ("reaction", "memory")),
        given["bekk"],
        arguments.flag("mixture", given["mixture"]),
        arguments.flag("regime_means", given["regime_means"]),
        arguments.flag("leverage", given["leverage"]),
        given["shocks"],
        arguments.whole_number("starts", given["starts"], 1, 1000),
        arguments.seed_number(given["seed"]),
        garch.iteration_limit(given["max_iterations"]),
    )
    if given["leverage"] and not specification.orders[0]:
        raise InputError("`leverage` acts on lagged shocks, so `orders` must have at least one.")
    return specification


@dataclasses.dataclass(frozen=True)
class MMSGSpecification(garch.MultiStart):
    regimes: int
    orders: tuple[int, int]
    bekk: str
    mixture: bool
    regime_means: bool
    leverage: bool
    shocks: str
    starts: int
    seed: int
    max_iterations: int

    @property
    def name(self) -> str:
        extras = {
            "full BEKK": self.bekk == "full",
            "regime means": self.regime_means,
            "leverage": self.leverage,
            "t shocks": self.shocks == "t",
        }
        kind = "Mixture GARCH" if self.mixture else "MMSG"
        head = f"{kind}{self.orders} with {counted(self.regimes, 'regime')}"
        return ", ".join([head, *(extra for extra, used in extras.items() if used)])

    def problem(self, x: Any) -> MMSGLikelihood:
        flags = self.mixture, self.regime_means, self.leverage, self.shocks == "t"
        return MMSGLikelihood(x, self.regimes, self.orders, self.bekk == "full", *flags)

    def check(self, returns: pd.DataFrame) -> None:
        garch.check_complete("MMSG", returns)

    def check_size(self, returns: pd.DataFrame) -> None:
        x, n = returns.to_numpy(), returns.shape[1]
        problem = self.problem(x)
        per_regime = (12 + 2 * sum(self.orders)) * x.size * n + 2 * problem.full * n**4
        floats = self.regimes * per_regime + 6 * problem.size**2
        garch.check_size(self.name, returns, problem.size, floats)

    def _estimate_from(self, found: Solution, returns: pd.DataFrame) -> Estimate:
        problem = self.problem(x := returns.to_numpy())
        estimate = garch.estimate_from(found, lambda point: _sorted_model(problem, point), x)
        radius = float(estimate.optima[0].model.second_moment_radius)
        if radius < 1:
            return estimate
        caution = garch.not_stationary("The covariance", f"spectral radius {radius:.4f}")
        if np.isnan(radius):
            caution = "Whether the covariance is stationary could not be computed."
        return dataclasses.replace(estimate, cautions=(caution,))

    def refit(self, model: MMSG, returns: Array, sample: pd.DataFrame) -> Solution[MMSG]:
        found = garch.refit(self.problem(returns), model, self.max_iterations)
        return dataclasses.replace(found, model=found.model.sort_regimes(returns))

    def coordinates(self, model: MMSG, returns: pd.DataFrame) -> Coordinates:
        return garch.coordinates(self.problem(returns.to_numpy()), model)

    def statistics(self, model: MMSG, returns: pd.DataFrame) -> dict[str, dict[Any, Array]]:
        """By regime, and averaged over assets or pairs of them."""
        rows = zip(_ROWS, _by_regime(model, returns.to_numpy()), strict=True)
        table = {
            name: {f"regime {k}": value for k, value in enumerate(row)}
            for name, row in rows
            if row is not None
        }
        if model.dof is not None:
            table["degrees of freedom"] = {"overall": model.dof}
        return table | {"spectral radius": {"overall": model.second_moment_radius}}

    def nests(self, other: Specification) -> bool:
        if not isinstance(other, MMSGSpecification):
            return False
        switching = other.regimes > 1
        return (
            other.regimes <= self.regimes
            and bool(np.less_equal(other.orders, self.orders).all())
            and (self.bekk in ("full", other.bekk) or not any(other.orders))
            and (not switching or other.mixture >= self.mixture)
            and (not switching or other.regime_means <= self.regime_means)
            and other.leverage <= self.leverage
            and self.shocks in ("t", other.shocks)
        )


_ROWS = (
    *("stay probability", "long-run share", "mean", "volatility", "correlation"),
    *("reaction", "leverage", "memory"),
)


@quick_jit
def _by_regime(model: MMSG, x: Array) -> tuple[Array | None, ...]:
    """Volatility and correlation are of the mean covariance over the sample, which exists even
    where the long-run one does not. Reaction and memory are weights in an asset's own variance."""

    def own_weight(factors: Array) -> Array | None:
        own = factors if factors.ndim == 3 else diagonal(factors)
        return (own**2).sum(1).mean(1) if own.size else None

    cov, several = model.covariances(x).mean(0), model.regimes > 1
    return (
        diagonal(model.transition) if several else None,
        model.initial if several else None,
        model.mean.mean(1),
        jnp.sqrt(diagonal(cov)).mean(1),
        mean_off_diagonal(correlation(cov)) if model.assets > 1 else None,
        own_weight(model.reaction),
        None if model.leverage is None else model.leverage.mean(1),
        own_weight(model.memory),
    )


@quick_jit
def _sorted_model(problem: MMSGLikelihood, coordinates: Array) -> MMSG:
    return problem.model(coordinates).sort_regimes(problem.returns)

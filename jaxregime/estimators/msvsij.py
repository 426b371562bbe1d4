"""Fitting MSVSIJ."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxregime.data import arguments
from jaxregime.errors import InputError
from jaxregime.estimators import standard_units
from jaxregime.estimators.base import fit_function, flag, setting, whole
from jaxregime.estimators.bayesian import Priors, VarianceEstimator, prior_choice
from jaxregime.models.msvsij.innovations import Switches
from jaxregime.models.msvsij.model import MSVSIJ as Model
from jaxregime.models.msvsij.moments import long_run
from jaxregime.numerics.linalg import correlation, diagonal
from jaxregime.results.posterior import Posterior
from jaxregime.results.result import Result, Statistics

if TYPE_CHECKING:
    from jaxregime.inference.chain import Start

MAX_ASSETS = 15
# Of the assets' own jumps. That is all of them for up to seven assets.
_MOST_PATTERNS = 128
_MAX_DOUBLINGS = 5


@dataclasses.dataclass(frozen=True)
class MSVSIJ(VarianceEstimator[Model, Posterior]):
    """Draw from the posterior of multivariate stochastic volatility with systemic and idiosyncratic
    jumps (MSVSIJ).

    Args:
        returns: The log returns of 2 to 15 markets that trade at the same hours. NaN is
            integrated out. With over seven, patterns in which several markets jump by themselves at
            once are left out, and the summary gives their probability.
        systemic_jumps: Whether there are jumps of all returns at once.
        idiosyncratic_jumps: Whether each return also jumps by itself.
        variance_jumps: Whether the variances jump.
        jumps: False turns all three kinds of jump off.
        stochastic_volatility: Whether the variances move. False holds them constant.
        priors: "scaled" follows the size of the returns. "bengtsson" gives the paper's priors, for
            daily returns. A dict of numpyro distributions, in the returns' units, replaces some of
            the scaled priors.
        percent: Whether the returns are in percent, which the paper's priors need to know. By
            default it is judged from their size.
        particles: The number of particles in the filter behind filtered results and forecasts.
        chains: The number of Markov chains, which run side by side.
        warmup: The number of steps of each chain that tune the sampler, and are then thrown away.
        draws: The number of steps of each chain that are kept.
        target_acceptance: The acceptance rate that the sampler aims at. A higher one takes smaller
            steps, and cures divergences.
        seed: The seed of the chains' random numbers. The same seed gives the same draws.

    Returns:
        A `Posterior`, whose draws are per period and in the units of the returns. If the chains
        mixed poorly, a `ConvergenceWarning` says so.

    Raises:
        InputError: A setting is not valid, or the returns cannot be fitted, as when they are too
            few or look like prices.

    Examples:
        >>> import jaxregime as jr
        >>> returns = jr.example_returns("daily").loc[:"2007-06"].iloc[-250:]
        >>> posterior = jr.fit_msvsij(returns, warmup=200, draws=500)  # doctest: +SKIP
        >>> str(posterior.systemic_probability.idxmax().date())  # doctest: +SKIP
        '2007-02-27'
    """

    _: dataclasses.KW_ONLY
    systemic_jumps: bool = flag(True)
    idiosyncratic_jumps: bool = flag(True)
    variance_jumps: bool = flag(True)
    jumps: bool = flag(True)
    stochastic_volatility: bool = flag(True)
    priors: Priors = setting("scaled", prior_choice, "scaled", "bengtsson")
    percent: bool | None = None
    particles: int = whole(2048, 16, 10**6)
    warmup: int = whole(400, 20, 100_000)
    draws: int = whole(2000, 10, 100_000)
    target_acceptance: float = setting(0.8, arguments.number, least=0.5, below=1)

    constants = ("variance_floor",)

    @property
    def _switches(self) -> Switches:
        kinds = self.systemic_jumps, self.idiosyncratic_jumps
        kinds += (self.variance_jumps and self.stochastic_volatility,)
        return Switches(self.stochastic_volatility, *(on and self.jumps for on in kinds))

    @property
    def name(self) -> str:
        off = [name.replace("_", " ") for name, on in self._switches._asdict().items() if not on]
        return "MSVSIJ" + f" without {' or '.join(off)}" * bool(off)

    @property
    def notes(self) -> tuple[str, ...]:
        return (standard_units.unit_note(bool(self.percent)),) * (self._named_priors != "scaled")

    def check(self, returns: pd.DataFrame) -> None:
        if (assets := returns.shape[1]) == 1:
            raise InputError("MSVSIJ needs at least two assets. For one, use fit_svcj.")
        if assets > MAX_ASSETS:
            raise InputError(
                f"MSVSIJ is limited to {MAX_ASSETS} assets, but there are {assets}, and its "
                "correlations grow with their square. Pick fewer columns, or use fit_regime_dcc."
            )

    def _settled(self, returns: pd.DataFrame) -> Self:
        percent = standard_units.is_percent(returns, self.percent)
        return dataclasses.replace(self, percent=percent, **self._switches._asdict())

    def _fit(self, returns: pd.DataFrame, start: Result | None, pad_to: int | None) -> Posterior:
        returns = standard_units.prepared(self.name, returns)
        from jaxregime.estimators.msvsij_pilot import after_trial

        first, unit = self._start(returns)
        first = after_trial(first, self._schedule(_MAX_DOUBLINGS), self.seed)
        (drawn,) = self._run([first], _MAX_DOUBLINGS)
        return self._posterior(returns, first, drawn, unit)

    def _start(self, returns: pd.DataFrame) -> tuple["Start", np.ndarray]:
        """In standard units; and each asset's unit."""
        from jaxregime.estimators.msvsij_pilot import rough_pilot
        from jaxregime.estimators.priors import msvsij as msvsij_priors
        from jaxregime.inference.chain import Start
        from jaxregime.inference.targets import Parameters, PathTarget
        from jaxregime.models.msvsij.innovations import Innovations

        x, unit = standard_units.standardize(returns)
        n = returns.shape[1]
        switches = self._switches
        named = getattr(msvsij_priors, self._named_priors)(n, switches)
        chosen = self._priors(msvsij_priors.parameters(n, switches), named, unit, self.percent)
        pilot = rough_pilot(x)
        centre = chosen.unconstrain(msvsij_priors.first_values(np.asarray(pilot.shocks), switches))
        spread = chosen.join(msvsij_priors.first_spreads(len(x)))
        latent = Innovations.of(jnp.asarray(x.T), pilot, switches)
        build = msvsij_priors.Build(self.particles, _max_coincident_jumps(n))
        target = PathTarget(Parameters(chosen, build, {}), latent)
        return Start(target, centre, jnp.diag(spread)), unit

    def statistics(self, model: Model, returns: pd.DataFrame) -> Statistics:
        names, n, found = [str(name) for name in returns.columns], model.assets, long_run(model)
        rows: Statistics = {}

        def by_asset(**values: Array) -> None:
            for row, vector in values.items():
                rows[row.replace("_", " ")] = dict(zip(names, vector, strict=True))

        def by_pair(row: str, matrix: Array, pairs: Callable = itertools.combinations) -> None:
            rows[row] = {f"{names[i]}, {names[j]}": matrix[i, j] for i, j in pairs(range(n), 2)}

        by_asset(drift=model.drift, **{"long-run variance": model.long_run_variance})
        by_pair("correlation of shocks", model.correlation)
        if self.stochastic_volatility:
            by_asset(reversion=model.reversion, vol_of_variance=model.vol_of_variance)
            by_asset(leverage=diagonal(model.correlation[:n, n:]))
            by_pair("cross leverage", model.correlation[:n, n:], itertools.permutations)
            by_pair("correlation of variance shocks", model.correlation[n:, n:])
        if self.variance_jumps:
            by_asset(variance_jump_rate=model.variance_jump_rate)
            by_asset(variance_jump_mean=model.variance_jump_mean)
        if self.systemic_jumps:
            rows["systemic rate"] = {"all": model.systemic_rate}
            by_asset(systemic_mean=model.systemic_mean, systemic_volatility=model.systemic_std)
            by_pair("systemic correlation", model.systemic_correlation)
        if self.idiosyncratic_jumps:
            by_asset(idiosyncratic_rate=model.idiosyncratic_rate)
            by_asset(idiosyncratic_mean=model.idiosyncratic_mean)
            by_asset(idiosyncratic_volatility=model.idiosyncratic_std)
        if model.max_coincident_jumps is not None:
            left_out = 1 - jnp.exp(model._jumps.log_prior()).sum()
            rows["rate of jump patterns left out"] = {"all": left_out}

        total = found.diffusive + found.systemic + found.idiosyncratic
        by_asset(volatility=jnp.sqrt(diagonal(total)))
        if self.systemic_jumps and self.idiosyncratic_jumps:
            either = model.systemic_rate + model.idiosyncratic_rate
            by_asset(systemic_share_of_jumps=model.systemic_rate / either)
        if self.systemic_jumps:
            by_asset(systemic_share_of_variance=diagonal(found.systemic) / diagonal(total))
        if self.idiosyncratic_jumps:
            share = diagonal(found.idiosyncratic) / diagonal(total)
            by_asset(idiosyncratic_share_of_variance=share)
        by_pair("correlation with jumps", correlation(total))
        by_pair("correlation without jumps", correlation(found.diffusive))
        return rows


def _max_coincident_jumps(assets: int) -> int | None:
    patterns = np.cumsum([math.comb(assets, size) for size in range(assets + 1)])
    return None if patterns[-1] <= _MOST_PATTERNS else int((patterns <= _MOST_PATTERNS).sum()) - 1


fit_msvsij = fit_function(MSVSIJ, "fit_msvsij")

"""Fitting SVCJ."""

import dataclasses
from typing import TYPE_CHECKING, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxregime.data import arguments
from jaxregime.estimators import standard_units
from jaxregime.estimators.base import fit_function, flag, setting
from jaxregime.estimators.bayesian import Priors, VarianceEstimator, prior_choice
from jaxregime.inference.lanes import on_every_core
from jaxregime.models.svcj.model import SVCJ as Model
from jaxregime.results.posterior import Posterior
from jaxregime.results.posterior_by_asset import PosteriorByAsset
from jaxregime.results.result import Result, Statistics

if TYPE_CHECKING:
    from jaxregime.inference.chain import Start

_GRIDS = (56, 72, 96)
# Draws in the tails need a finer grid than the mode does.
_MODE_GRID = 48
# A finer grid is taken if the error in log-likelihood varies by more than this near the mode.
_GRID_TOLERANCE = 0.3
_GRID_CHECKS = 24
_MAX_DOUBLINGS = 6


@dataclasses.dataclass(frozen=True)
class SVCJ(VarianceEstimator[Model, Posterior | PosteriorByAsset]):
    """Draw from the posterior of stochastic volatility with contemporaneous jumps (SVCJ) in returns
    and in variance.

    Args:
        returns: The log returns of one asset, or a table whose columns are each fitted alone. NaN
            is integrated out.
        jumps: Whether there are jumps. False leaves only stochastic volatility.
        variance_jumps: Whether the variance jumps too. False leaves only the jumps in returns.
        stochastic_volatility: Whether the variance moves. False holds it constant.
        drift: "constant", or "ito" to take half the variance off each mean return, as Hyde, Nguyen
            and Poon do.
        priors: "scaled" follows the size of the returns. "hyde" gives the paper's priors, for
            weekly returns. A dict of numpyro distributions, in the returns' units, replaces some of
            the scaled priors.
        percent: Whether the returns are in percent, which the paper's priors and drift need to
            know. By default it is judged from their size.
        points: The number of points in the grid of variances. The default is the fewest whose error
            is small on this data.
        chains: The number of Markov chains, which run side by side.
        warmup: The number of steps of each chain that tune the sampler, and are then thrown away.
        draws: The number of steps of each chain that are kept.
        target_acceptance: The acceptance rate that the sampler aims at. A higher one takes smaller
            steps, and cures divergences.
        seed: The seed of the chains' random numbers. The same seed gives the same draws.

    Returns:
        A `Posterior`, whose draws are per period and in the units of the returns. If the chains
        mixed poorly, a `ConvergenceWarning` says so. Several columns give a `PosteriorByAsset`.

    Raises:
        InputError: A setting is not valid, or the returns cannot be fitted, as when they are too
            few or look like prices.

    Examples:
        >>> import jaxregime as jr
        >>> series = jr.example_returns().iloc[-400:, 0]
        >>> posterior = jr.fit_svcj(series, points=32, draws=250)  # doctest: +SKIP
        >>> likely_jumps = posterior.jump_probability.nlargest(5)  # doctest: +SKIP
    """

    _: dataclasses.KW_ONLY
    jumps: bool = flag(True)
    variance_jumps: bool = flag(True)
    stochastic_volatility: bool = flag(True)
    drift: str = setting("constant", arguments.choice, "constant", "ito")
    priors: Priors = setting("scaled", prior_choice, "scaled", "hyde")
    percent: bool | None = None
    points: int | None = setting(None, arguments.optional_whole_number, 16, 256)

    joint = False
    constants = ("variance_premium", "variance_floor")

    @property
    def name(self) -> str:
        if not self.stochastic_volatility:
            return "Constant volatility" + " with jumps" * self.jumps
        return "SV" + "C" * (self.variance_jumps and self.jumps) + "J" * self.jumps

    @property
    def notes(self) -> tuple[str, ...]:
        asked = self._named_priors != "scaled" or self.drift == "ito"
        return (standard_units.unit_note(bool(self.percent)),) * asked

    def _settled(self, returns: pd.DataFrame) -> Self:
        in_variance = self.variance_jumps and self.stochastic_volatility and self.jumps
        percent = standard_units.is_percent(returns, self.percent)
        return dataclasses.replace(self, variance_jumps=in_variance, percent=percent)

    def _fit(
        self, returns: pd.DataFrame, start: Result | None, pad_to: int | None
    ) -> Posterior | PosteriorByAsset:
        from jaxregime.inference.mode import find_mode

        columns = [returns.iloc[:, [i]] for i in range(returns.shape[1])]
        columns = [standard_units.prepared(self.name, column) for column in columns]
        starts, units = zip(*(self._start(column) for column in columns), strict=True)
        grids = [2] if not self.stochastic_volatility else [self.points] if self.points else _GRIDS
        for points in grids:
            on_grid = [_on_grid(each, points) for each in starts]
            starts = [mode.start for mode in on_every_core(find_mode, on_grid)]
            if points == grids[-1] or max(map(_error_near_mode, starts)) < _GRID_TOLERANCE:
                break

        each = []
        chains = self._run(starts, _MAX_DOUBLINGS, costly=self.stochastic_volatility)
        for column, first, drawn, unit in zip(columns, starts, chains, units, strict=True):
            posterior = self._posterior(column, first, drawn, unit)
            if self.stochastic_volatility and (run := posterior.diagnostics):
                errors = _grid_errors(first, drawn.coordinates.reshape(-1, len(first.root)))
                run.update(grid_error=float(errors.mean()), grid_error_std=float(errors.std()))
            each.append(posterior)
        return each[0] if len(each) == 1 else PosteriorByAsset(tuple(each))

    def statistics(self, model: Model, returns: pd.DataFrame) -> Statistics:
        rows = {"drift": model.drift, "long-run variance": model.long_run_variance}
        if self.stochastic_volatility:
            rows |= {"reversion": model.reversion, "vol of variance": model.vol_of_variance}
            rows["leverage"] = model.leverage
        if self.jumps:
            rows |= {"jump rate": model.jump_rate, "jump mean": model.jump_mean}
            rows["jump volatility"] = model.jump_std
        if self.variance_jumps:
            rows |= {"variance jump mean": model.variance_jump_mean, "jump slope": model.jump_slope}
        spread = model.jump_std**2 + (model.jump_slope * model.variance_jump_mean) ** 2
        from_jumps = model.jump_rate * (spread + (1 - model.jump_rate) * model._mean_jump**2)
        rows["volatility"] = jnp.sqrt(total := model._variance.mean + from_jumps)
        if self.jumps:
            rows["jumps' share of variance"] = from_jumps / total
        return {name: {str(returns.columns[0]): value} for name, value in rows.items()}

    def _mode(self, column: pd.DataFrame, near: Model | None) -> tuple[Model, bool]:
        """The model at the posterior's mode, and whether the search converged. Trailing rows of
        NaN do not move it."""
        from jaxregime.inference.mode import find_mode

        first, unit = self._start(standard_units.without_stale_runs(column), near)
        mode, target = find_mode(first), cast(PyTree, first.target)
        models = target.parameters.models(mode.start.centre[None, None], unit)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[0, 0], models), mode.converged

    def _start(self, column: pd.DataFrame, near: Model | None = None) -> tuple["Start", float]:
        """In standard units, and at any model that is `near` the mode; and the unit."""
        from jaxregime.estimators.priors import svcj as svcj_priors
        from jaxregime.inference.chain import Start
        from jaxregime.inference.targets import MarginalTarget, Parameters

        x, (unit,) = standard_units.standardize(column)
        free = svcj_priors.parameters(self.stochastic_volatility, self.jumps, self.variance_jumps)
        named = getattr(svcj_priors, self._named_priors)(self.stochastic_volatility)
        chosen = self._priors(free, named, unit, self.percent)
        first, spread = ({name: svcj_priors.FIRST[name][i] for name in chosen.each} for i in (0, 1))
        if near is not None:
            first = chosen.rescale({name: getattr(near, name) for name in chosen.each}, 1 / unit)
        spread = np.minimum(chosen.join(spread) * (2500 / np.isfinite(x).sum()) ** 0.4, 1)
        ito = standard_units.in_percent(unit, self.percent) / 200 * (self.drift == "ito")
        build, fixed = svcj_priors.Build(_MODE_GRID), {"variance_premium": jnp.asarray(-ito)}
        target = MarginalTarget(Parameters(chosen, build, fixed), jnp.asarray(x))
        return Start(target, chosen.unconstrain(first), jnp.diag(spread)), unit


fit_svcj = fit_function(SVCJ, "fit_svcj")


def _on_grid(start: "Start", points: int) -> "Start":
    target: PyTree = start.target
    build = dataclasses.replace(target.parameters.build, points=points)
    parameters = dataclasses.replace(target.parameters, build=build)
    return start._replace(target=dataclasses.replace(target, parameters=parameters))


def _error_near_mode(start: "Start") -> float:
    normal = np.random.default_rng(0).normal(size=(_GRID_CHECKS, len(start.root)))
    return float(_grid_errors(start, np.asarray(start.centre + normal @ start.root.T)).std())


def _grid_errors(start: "Start", coordinates: np.ndarray) -> np.ndarray:
    """What twice the points add to the log-likelihood, at a few of `coordinates`."""
    from jaxregime.inference.surrogate import log_densities

    target: PyTree = start.target
    finer = _on_grid(start, 2 * target.parameters.build.points).target
    chosen = coordinates[:: max(len(coordinates) // _GRID_CHECKS, 1)]
    return log_densities(finer, chosen) - log_densities(target, chosen)

"""Fitting MSVSIJ."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxregime.data.checks import as_table
from jaxregime.errors import InputError
from jaxregime.fitting import arguments, standard_units
from jaxregime.fitting.posterior import Posterior
from jaxregime.fitting.precision import in_float64
from jaxregime.fitting.sampling import Sampling, posterior_of, warned
from jaxregime.models.msvsij.innovations import Switches
from jaxregime.models.msvsij.model import MSVSIJ
from jaxregime.models.msvsij.moments import long_run
from jaxregime.numerics.linalg import correlation, diagonal

if TYPE_CHECKING:
    from jaxregime.inference.chain import Start

MAX_ASSETS = 6
_MAX_DOUBLINGS = 7


def fit_msvsij(
    returns: Any,
    *,
    systemic_jumps: bool = True,
    idiosyncratic_jumps: bool = True,
    variance_jumps: bool = True,
    jumps: bool = True,
    stochastic_volatility: bool = True,
    priors: Literal["scaled", "bengtsson"] | Mapping[str, Any] = "scaled",
    percent: bool | None = None,
    particles: int = 2048,
    chains: int = 2,
    warmup: int = 400,
    draws: int = 2000,
    target_acceptance: float = 0.8,
    seed: int = 0,
) -> Posterior:
    """Draw from the posterior of stochastic volatility with systemic and idiosyncratic jumps.

    Args:
        returns: Log returns of two to six markets that trade at the same hours. NaN is
            integrated out.
        systemic_jumps: Whether there are jumps of all returns at once.
        idiosyncratic_jumps: Whether each return also jumps by itself.
        variance_jumps: Whether the variances jump.
        jumps: False turns all three kinds off.
        stochastic_volatility: False holds the variances constant.
        priors: "scaled" follows the size of the returns. "bengtsson" is the paper's, for daily
            ones. A dict of numpyro distributions, in the returns' units, replaces some of the
            scaled.
        percent: Whether the returns are in percent, for the paper's priors. By default,
            judged from their size.
        particles: Of the filter behind filtered results and forecasts.

    The other arguments are as in `fit_svcj`.
    """
    varies = arguments.flag("stochastic_volatility", stochastic_volatility)
    jumps, table = arguments.flag("jumps", jumps), as_table(returns)
    specification = MSVSIJSpecification(
        varies,
        arguments.flag("systemic_jumps", systemic_jumps) and jumps,
        arguments.flag("idiosyncratic_jumps", idiosyncratic_jumps) and jumps,
        arguments.flag("variance_jumps", variance_jumps) and jumps and varies,
        arguments.whole_number("particles", particles, 16, 10**6),
        Sampling.of(
            chains, warmup, draws, seed, target_acceptance, priors, ("scaled", "bengtsson")
        ),
        standard_units.is_percent(table, percent),
    )
    return warned(specification.posterior(table))


@dataclasses.dataclass(frozen=True)
class MSVSIJSpecification:
    stochastic_volatility: bool
    systemic_jumps: bool
    idiosyncratic_jumps: bool
    variance_jumps: bool
    particles: int
    sampling: Sampling
    percent: bool = False

    constants = ("variance_floor",)

    @property
    def switches(self) -> Switches:
        return Switches(*(getattr(self, name) for name in Switches._fields))

    @property
    def name(self) -> str:
        off = [name.replace("_", " ") for name, on in self.switches._asdict().items() if not on]
        return "MSVSIJ" + f" without {' or '.join(off)}" * bool(off)

    @property
    def notes(self) -> tuple[str, ...]:
        return (standard_units.unit_note(self.percent),) * (self.sampling.priors != "scaled")

    def check(self, returns: pd.DataFrame) -> None:
        if (assets := returns.shape[1]) == 1:
            raise InputError("MSVSIJ needs at least two assets. For one, use fit_svcj.")
        if assets > MAX_ASSETS:
            raise InputError(
                f"MSVSIJ is limited to {MAX_ASSETS} assets, but there are {assets}: each one "
                "doubles the patterns of jumps. Pick fewer columns, or use fit_jump_hmm."
            )

    @in_float64
    def posterior(self, returns: pd.DataFrame) -> Posterior:
        self.check(returns)
        returns = standard_units.prepared(self.name, returns)
        from jaxregime.fitting.msvsij_pilot import after_trial

        start, unit = self.start(returns)
        start = after_trial(start, self.sampling.schedule(_MAX_DOUBLINGS), self.sampling.seed)
        (drawn,) = self.sampling.run(self.name, [start], _MAX_DOUBLINGS)
        return posterior_of(self, returns, start, drawn, unit)

    def start(self, returns: pd.DataFrame) -> tuple["Start", np.ndarray]:
        """In standard units; and each asset's unit."""
        from jaxregime.fitting import msvsij_priors, priors
        from jaxregime.fitting.msvsij_pilot import rough_pilot
        from jaxregime.inference.chain import Start
        from jaxregime.inference.targets import Parameters, PathTarget
        from jaxregime.models.msvsij.innovations import Innovations

        (x, unit), n, switches = (
            standard_units.standardize(returns),
            returns.shape[1],
            self.switches,
        )
        in_percent = standard_units.rounded(unit if self.percent else 100 * unit)
        chosen = priors.combine(
            msvsij_priors.parameters(n, switches),
            getattr(msvsij_priors, self.sampling.priors)(n, switches),
            1.0 if self.sampling.priors == "scaled" else in_percent,
            self.sampling.own_priors,
            unit,
        )
        pilot = rough_pilot(x)
        centre = chosen.unconstrain(msvsij_priors.first_values(np.asarray(pilot.shocks), switches))
        spread = chosen.join(msvsij_priors.first_spreads(len(x)))
        latent = Innovations.of(jnp.asarray(x.T), pilot, switches)
        target = PathTarget(Parameters(chosen, msvsij_priors.Build(self.particles), {}), latent)
        return Start(target, centre, jnp.diag(spread)), unit

    def statistics(self, model: MSVSIJ, returns: pd.DataFrame) -> dict[str, dict[Any, Array]]:
        names, n, found = [str(name) for name in returns.columns], model.assets, long_run(model)
        rows: dict[str, dict[Any, Array]] = {}

        def by_asset(**values: Array) -> None:
            for row, vector in values.items():
                rows[row.replace("_", " ")] = dict(zip(names, vector, strict=True))

        def by_pair(row: str, matrix: Array, pairs: Any = itertools.combinations) -> None:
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

        total = found.diffusive + found.systemic + found.idiosyncratic
        by_asset(volatility=jnp.sqrt(diagonal(total)))
        if self.systemic_jumps and self.idiosyncratic_jumps:
            either = model.systemic_rate + model.idiosyncratic_rate
            by_asset(systemic_share_of_jumps=model.systemic_rate / either)
        if self.systemic_jumps:
            by_asset(systemic_share_of_variance=diagonal(found.systemic) / diagonal(total))
        if self.idiosyncratic_jumps:
            by_asset(
                idiosyncratic_share_of_variance=diagonal(found.idiosyncratic) / diagonal(total)
            )
        by_pair("correlation with jumps", correlation(total))
        by_pair("correlation without jumps", correlation(found.diffusive))
        return rows

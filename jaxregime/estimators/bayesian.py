"""What every Bayesian estimator shares: its settings, and the way from a start to a `Posterior`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxregime.data import arguments
from jaxregime.errors import InputError
from jaxregime.estimators import standard_units
from jaxregime.estimators.base import Estimator, Fitted, Model, setting, whole
from jaxregime.results.posterior import Posterior
from jaxregime.results.progress import progress

if TYPE_CHECKING:
    from jaxregime.inference.chain import Start
    from jaxregime.inference.nuts import Chains, Schedule
    from jaxregime.inference.priors import Priors as Chosen

Priors = str | Mapping[str, object]

_MAX_NUMBERS = 10**8


@dataclasses.dataclass(frozen=True, kw_only=True)
class BayesianEstimator(Estimator[Model, Fitted]):
    """An estimator that draws from a posterior by NUTS."""

    chains: int = whole(2, 2, 64)
    """The number of Markov chains, which run side by side."""
    warmup: int = whole(100, 20, 100_000)
    """The number of steps of each chain that tune the sampler, and are then thrown away."""
    draws: int = whole(400, 10, 100_000)
    """The number of steps of each chain that are kept."""
    target_acceptance: float = setting(0.85, arguments.number, least=0.5, below=1)
    """The acceptance rate that the sampler aims at. A higher one takes smaller steps, and cures
    divergences."""
    seed: int = whole(0, 0, arguments.MAX_SEED)
    """The seed of the chains' random numbers."""

    takes_gaps = True
    constants: ClassVar[tuple[str, ...]] = ()
    """The model's fields that are not drawn."""

    @property
    def _facts(self) -> dict[str, str]:
        """For the head of a summary."""
        return {}

    def _schedule(self, max_doublings: int) -> "Schedule":
        from jaxregime.inference.nuts import Schedule

        return Schedule(self.chains, self.warmup, self.draws, self.target_acceptance, max_doublings)

    def _run(
        self, starts: Sequence["Start"], max_doublings: int = 8, costly: bool = False
    ) -> list["Chains"]:
        """A `costly` density, whose starts are at its modes, is sampled through a surrogate."""
        from jaxregime.inference import nuts, surrogate

        parameters = sum(len(start.root) for start in starts)
        if parameters * self.chains * self.draws > _MAX_NUMBERS:
            raise InputError(
                f"{parameters:,} parameters by {self.chains * self.draws:,} draws is over the "
                "limit of 100 million numbers. Use fewer assets or draws."
            )
        schedule, key = self._schedule(max_doublings), jax.random.key(self.seed)
        steps = self.warmup + self.draws
        with progress(f"Sampling {self.name}", steps) as report:
            if not costly:
                return nuts.sample(key, starts, schedule, report)

            def one(index: int) -> "Chains":
                def part(done: int) -> None:
                    report((index * steps + done) // len(starts))

                return surrogate.sample(
                    jax.random.fold_in(key, index), starts[index], schedule, part
                )

            return [one(index) for index in range(len(starts))]


def prior_choice(name: str, value: object, *named: str) -> Priors:
    """One of those `named`, or the user's own by parameter."""
    if isinstance(value, Mapping):
        return dict(value)
    if not isinstance(value, str) or value not in named:
        raise InputError(
            f"`{name}` must be {' or '.join(map(repr, named))}, or a dict from a parameter's name "
            f"to a numpyro distribution, not {value!r}."
        )
    return value


@dataclasses.dataclass(frozen=True, kw_only=True)
class VarianceEstimator(BayesianEstimator[Model, Fitted]):
    """One for a model of stochastic volatility, which works in standard units."""

    priors: Priors = setting("scaled", prior_choice, "scaled")

    @property
    def _named_priors(self) -> str:
        return self.priors if isinstance(self.priors, str) else "scaled"

    @property
    def _own_priors(self) -> Mapping[str, object]:
        own = {} if isinstance(self.priors, str) else self.priors
        if lost := [name for name in own if own[name] is None]:
            raise InputError(
                f"A saved posterior does not hold your priors for {', '.join(lost)}, so it cannot "
                "be refitted. Fit it again with them."
            )
        return own

    @property
    def _facts(self) -> dict[str, str]:
        own = "" if isinstance(self.priors, str) else ", ".join(self.priors)
        return {"Priors": self._named_priors + f", but your own for {own}" * bool(own)}

    def _priors(self, free: Mapping, named: Mapping, unit: PyTree, percent: object) -> "Chosen":
        """Ours are `named` in standard units, and a paper's in percent."""
        from jaxregime.estimators.priors.choice import combine

        scale = 1.0 if self._named_priors == "scaled" else standard_units.in_percent(unit, percent)
        return combine(free, named, scale, self._own_priors, unit)

    def _to_save(self, fields: dict[str, object]) -> dict[str, object]:
        named = isinstance(self.priors, str)
        return fields if named else fields | {"priors": dict.fromkeys(self.priors)}

    def _check_estimable(self, returns: pd.DataFrame) -> None:
        """`standard_units.prepared` does, once it is known which columns are fitted together."""

    def _admit(self, returns: pd.DataFrame, fitted: int) -> pd.DataFrame:
        return standard_units.without_stale_runs(returns, fitted)

    def _posterior(
        self, returns: pd.DataFrame, start: "Start", drawn: "Chains", unit: PyTree
    ) -> Posterior:
        """From the chains of a `MarginalTarget` or `PathTarget`, whose returns were over `unit`."""
        target: PyTree = start.target
        models = jax.device_get(target.parameters.models(drawn.coordinates, unit))
        paths = None
        if drawn.averaged is not None and drawn.thinned is not None:
            paths = drawn.averaged | {"volatility_draws": drawn.thinned.astype(np.float32)}
            for name in [name for name in paths if not name.endswith("probability")]:
                paths[name] = (paths[name] * unit).astype(paths[name].dtype)
        diagnostics = {"gradients_a_draw": float(drawn.gradients.mean())}
        if drawn.efficiency is not None:
            diagnostics["surrogate_efficiency"] = drawn.efficiency
        return Posterior(self, models, drawn.divergent, returns, paths, diagnostics)

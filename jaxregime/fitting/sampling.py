"""What every Bayesian fit shares: its settings, and the way from a start to a `Posterior`."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxregime.errors import ConvergenceWarning, InputError
from jaxregime.fitting import arguments
from jaxregime.fitting.posterior import Posterior
from jaxregime.fitting.progress import progress

if TYPE_CHECKING:
    from jaxregime.inference.chain import Start
    from jaxregime.inference.nuts import Chains, Schedule

_MAX_NUMBERS = 10**8


@dataclasses.dataclass(frozen=True)
class Sampling:
    chains: int
    warmup: int
    draws: int
    seed: int
    target_acceptance: float
    priors: str = "scaled"
    own_names: tuple[str, ...] = ()
    """The parameters whose priors the user gave."""
    own: Mapping[str, Any] | None = dataclasses.field(
        default=None, compare=False, metadata={"saved": False}
    )

    @classmethod
    def of(
        cls,
        chains: Any,
        warmup: Any,
        draws: Any,
        seed: Any,
        target_acceptance: Any,
        priors: Any = "scaled",
        named: Sequence[str] = ("scaled",),
    ) -> "Sampling":
        """Checked. `priors` is one of those `named`, or the user's own by parameter."""
        own = dict(priors) if isinstance(priors, Mapping) else {}
        name = "scaled" if isinstance(priors, Mapping) else priors
        if not isinstance(name, str) or name not in named:
            raise InputError(
                f"`priors` must be {' or '.join(map(repr, named))}, or a dict from a parameter's "
                f"name to a numpyro distribution, not {priors!r}."
            )
        return cls(
            arguments.whole_number("chains", chains, 2, 64),
            arguments.whole_number("warmup", warmup, 20, 100_000),
            arguments.whole_number("draws", draws, 10, 100_000),
            arguments.seed_number(seed),
            arguments.number("target_acceptance", target_acceptance, least=0.5, below=1),
            name,
            tuple(own),
            own,
        )

    @property
    def own_priors(self) -> Mapping[str, Any]:
        if self.own_names and self.own is None:
            raise InputError(
                f"A saved posterior does not hold your priors for {', '.join(self.own_names)}, so "
                "it cannot be refitted. Fit it again with them."
            )
        return self.own or {}

    @property
    def description(self) -> str:
        return self.priors + f", but your own for {', '.join(self.own_names)}" * bool(
            self.own_names
        )

    def schedule(self, max_doublings: int) -> "Schedule":
        from jaxregime.inference.nuts import Schedule

        return Schedule(self.chains, self.warmup, self.draws, self.target_acceptance, max_doublings)

    def run(self, name: str, starts: Sequence["Start"], max_doublings: int = 8) -> list["Chains"]:
        from jaxregime.inference import nuts

        parameters = sum(len(start.root) for start in starts)
        if parameters * self.chains * self.draws > _MAX_NUMBERS:
            raise InputError(
                f"{parameters:,} parameters by {self.chains * self.draws:,} draws is over the "
                "limit of 100 million numbers. Use fewer assets or draws."
            )
        schedule = self.schedule(max_doublings)
        with progress(f"Sampling {name}", self.warmup + self.draws) as report:
            return nuts.sample(jax.random.key(self.seed), starts, schedule, report)


def posterior_of(
    specification: Any, returns: pd.DataFrame, start: "Start", drawn: "Chains", unit: Any
) -> Posterior:
    """From the chains of a `MarginalTarget` or `PathTarget`, whose returns were over `unit`."""
    target: Any = start.target
    models = jax.device_get(target.parameters.models(drawn.coordinates, unit))
    paths = None
    if drawn.averaged is not None:
        paths = drawn.averaged | {"volatility_draws": drawn.thinned.astype(np.float32)}
        paths = {
            name: values if name.endswith("probability") else (values * unit).astype(values.dtype)
            for name, values in paths.items()
        }
    diagnostics = {"gradients_a_draw": float(drawn.gradients.mean())}
    return Posterior(specification, models, drawn.divergent, returns, paths, diagnostics)


def warned(posterior: Any) -> Any:
    """Pass a posterior through, raising its cautions. Every Bayesian `fit_*` ends in this."""
    for caution in posterior.cautions:
        warnings.warn(caution, ConvergenceWarning, stacklevel=3)
    return posterior

"""The parametric bootstrap, for any fit."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxregime.errors import ConvergenceWarning, InputError
from jaxregime.fitting.arguments import number, seed_number, whole_number
from jaxregime.fitting.precision import in_float64
from jaxregime.fitting.progress import progress

if TYPE_CHECKING:
    from jaxregime.fitting.fit import Fit

_SAMPLES_AT_ONCE = 8


@dataclasses.dataclass(frozen=True, eq=False)
class Bootstrap:
    models: Any = dataclasses.field(repr=False)
    """The refitted models that converged, stacked along a first axis."""
    failures: int
    """How many refits did not converge, and were left out."""

    @property
    def standard_errors(self) -> Any:
        """Shaped like the model."""
        return jax.tree.map(lambda draws: draws.std(0, ddof=1), self.models)

    def interval(self, function: Callable[[Any], Any], coverage: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper ends of a percentile interval for a JAX function of the model."""
        tail = (1 - number("coverage", coverage, above=0, below=1)) / 2
        draws = in_float64(jax.vmap(function))(self.models)
        return (
            jax.tree.map(lambda x: np.quantile(x, tail, axis=0), draws),
            jax.tree.map(lambda x: np.quantile(x, 1 - tail, axis=0), draws),
        )


@in_float64
def bootstrap(fit: "Fit", samples: int, seed: int) -> Bootstrap:
    samples = whole_number("samples", samples, 2, 100_000)
    root = jax.random.key(seed_number(seed))

    @jax.jit
    @jax.vmap
    def refit(index: Any) -> Any:
        returns = fit.model.simulate(jax.random.fold_in(root, index), len(fit.sample)).returns
        solution = fit.specification.refit(fit.model, returns, fit.sample)
        return solution.model, solution.converged

    batches = []
    with progress("Bootstrap", samples) as report:
        for first in range(0, samples, _SAMPLES_AT_ONCE):
            report(first)
            batches.append(jax.device_get(refit(first + np.arange(_SAMPLES_AT_ONCE))))
    models, converged = jax.tree.map(lambda *parts: np.concatenate(parts)[:samples], *batches)
    failures = int((~converged).sum())
    if converged.sum() < 2:
        raise InputError(f"{failures} of {samples} bootstrap refits failed. Try a smaller model.")
    if failures > 0.05 * samples:
        warnings.warn(
            f"{failures} of {samples} bootstrap refits did not converge and were left out, so the "
            "spread is understated. Try a smaller model or a longer sample.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return Bootstrap(jax.tree.map(lambda leaf: leaf[converged], models), failures)

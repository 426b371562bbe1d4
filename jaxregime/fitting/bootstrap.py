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
from jaxregime.inference.batches import Batch

if TYPE_CHECKING:
    from jaxregime.fitting.fit import Fit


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

    def refit(shared: tuple[Any, Any], index: Any) -> Any:
        key, model = shared
        returns = model.simulate(jax.random.fold_in(key, index), len(fit.sample)).returns
        solution = fit.specification.refit(fit.model, returns, fit.sample)
        return solution.model, solution.converged

    with progress("Bootstrap", samples) as report:
        models, converged = Batch(refit, (root, fit.model), np.arange(samples)).run(report)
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

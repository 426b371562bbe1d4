"""The parametric bootstrap, for any fit."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxregime.data.arguments import number, seed_number, whole_number
from jaxregime.errors import ConvergenceWarning, InputError, warn
from jaxregime.inference.batches import Batch
from jaxregime.inference.em import Solution
from jaxregime.process.contract import Process
from jaxregime.results.precision import in_float64
from jaxregime.results.progress import progress


@dataclasses.dataclass(frozen=True, eq=False)
class Bootstrap:
    models: PyTree = dataclasses.field(repr=False)
    """The refitted models that converged, stacked along a first axis."""
    failures: int
    """How many refits did not converge, and were left out."""

    @property
    def standard_errors(self) -> PyTree:
        """The standard errors, shaped like the model."""
        return jax.tree.map(lambda draws: draws.std(0, ddof=1), self.models)

    def interval(self, function: Callable, coverage: float = 0.95) -> tuple[PyTree, PyTree]:
        """The lower and upper ends of a percentile interval for a JAX function of the model."""
        tail = (1 - number("coverage", coverage, above=0, below=1)) / 2
        draws = in_float64(jax.vmap(function))(self.models)
        lower = jax.tree.map(lambda x: np.quantile(x, tail, axis=0), draws)
        return lower, jax.tree.map(lambda x: np.quantile(x, 1 - tail, axis=0), draws)


@in_float64
def bootstrap(
    model: Process, climb: Callable[[Array], Solution], periods: int, samples: int, seed: int
) -> Bootstrap:
    samples = whole_number("samples", samples, 2, 100_000)
    root = jax.random.key(seed_number(seed))

    def refit(shared: tuple[PRNGKeyArray, Process], index: Array) -> tuple[Process, Array]:
        key, model = shared
        returns = model.simulate(jax.random.fold_in(key, index), periods).returns
        solution = climb(returns)
        return solution.model, solution.converged

    with progress("Bootstrap", samples) as report:
        models, converged = Batch(refit, (root, model), np.arange(samples)).run(report)
    failures = int((~converged).sum())
    if converged.sum() < 2:
        raise InputError(f"{failures} of {samples} bootstrap refits failed. Try a smaller model.")
    if failures > 0.05 * samples:
        warn(
            f"{failures} of {samples} bootstrap refits did not converge and were left out, so the "
            "spread is understated. Try a smaller model or a longer sample.",
            ConvergenceWarning,
        )
    return Bootstrap(jax.tree.map(lambda leaf: leaf[converged], models), failures)

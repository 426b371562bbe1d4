"""Fitting GARJI."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxregime.data.remarks import listed
from jaxregime.errors import InputError
from jaxregime.fitting import arguments, garch
from jaxregime.fitting.fit import Fit, fit_model
from jaxregime.fitting.gjr import by_lag
from jaxregime.fitting.specification import Coordinates, Estimate, Specification
from jaxregime.inference import mle
from jaxregime.inference.em import Solution
from jaxregime.models.garji.likelihood import GARJILikelihood
from jaxregime.models.garji.model import GARJI
from jaxregime.numerics.backend import quick_jit

_model = quick_jit(GARJILikelihood.model)


def fit_garji(
    returns: Any,
    *,
    autoregression: int = 0,
    feedback: bool = False,
    max_jumps: int = 20,
    starts: int = 4,
    seed: int = 0,
    max_iterations: int = mle.MAX_ITERATIONS,
) -> Fit:
    """Estimate GARCH with jumps whose rate clusters, for one series.

    Args:
        returns: Log returns of one asset, with no gaps.
        autoregression: The lags of the return in its mean.
        feedback: Let a shock's effect on the variance depend on its sign, and on how many jumps
            it seems to hold.
        max_jumps: The most in one period. The fit says so if that is too few.
        starts: How many searches.
        seed: Of the starts.
        max_iterations: Of BFGS, for each start.
    """
    return fit_model(specify(**locals()), returns)


def specify(**given: Any) -> "GARJISpecification":
    """Check the arguments of `fit_garji`."""
    return GARJISpecification(
        arguments.whole_number("autoregression", given["autoregression"], 0, garch.MAX_LAGS),
        arguments.flag("feedback", given["feedback"]),
        arguments.whole_number("max_jumps", given["max_jumps"], 1, 1000),
        arguments.whole_number("starts", given["starts"], 1, 1000),
        arguments.seed_number(given["seed"]),
        garch.iteration_limit(given["max_iterations"]),
    )


@dataclasses.dataclass(frozen=True)
class GARJISpecification(garch.MultiStart):
    autoregression: int
    feedback: bool
    max_jumps: int
    starts: int
    seed: int
    max_iterations: int

    @property
    def name(self) -> str:
        mean = f"AR({self.autoregression})-" * bool(self.autoregression)
        return f"{mean}GARJI" + " with feedback" * self.feedback

    def problem(self, x: Any) -> GARJILikelihood:
        return GARJILikelihood(x, self.autoregression, self.feedback, self.max_jumps)

    def check(self, returns: pd.DataFrame) -> None:
        if returns.shape[1] > 1:
            raise InputError(
                f"GARJI models one series, but there are {returns.shape[1]}: "
                f"{listed(returns.columns)}. Pick one column."
            )
        garch.check_complete("GARJI", returns)

    def check_size(self, returns: pd.DataFrame) -> None:
        x = returns.to_numpy()
        problem = self.problem(x)
        garch.check_size(self.name, returns, problem.size, 30 * len(x) * self.max_jumps)

    def _estimate_from(self, found: Solution, returns: pd.DataFrame) -> Estimate:
        problem = self.problem(x := returns.to_numpy())
        estimate = garch.estimate_from(found, lambda point: _model(problem, point), x)
        model = estimate.optima[0].model
        persistences = {
            "The variance": float(_variance_persistence(model)),
            "The jump rate": float(model.rate_memory),
        }
        cautions = tuple(
            garch.not_stationary(subject, f"persistence {value:.4f}")
            for subject, value in persistences.items()
            if value > 1 - 1e-6
        )
        cautions += garch.mean_cautions(np.asarray(model.autoregression), returns.columns)
        return dataclasses.replace(estimate, cautions=cautions)

    def refit(self, model: GARJI, returns: Array, sample: pd.DataFrame) -> Solution[GARJI]:
        return garch.refit(self.problem(returns), model, self.max_iterations)

    def coordinates(self, model: GARJI, returns: pd.DataFrame) -> Coordinates:
        return garch.coordinates(self.problem(returns.to_numpy()), model)

    def statistics(self, model: GARJI, returns: pd.DataFrame) -> dict[str, dict[Any, Array]]:
        feedback = ("feedback of a jump", "feedback of a fall", "feedback of both")
        rows = {
            "mean": model.mean,
            **by_lag("autoregression", model.autoregression),
            "intercept": model.intercept,
            "reaction": model.reaction,
            **dict(zip(feedback * self.feedback, model.feedback, strict=False)),
            "memory": model.memory,
            "jump rate": model.jump_rate,
            "rate reaction": model.rate_reaction,
            "rate memory": model.rate_memory,
            "jump mean": model.jump_mean,
            "jump volatility": model.jump_std,
        }
        return {name: {str(returns.columns[0]): value} for name, value in rows.items()}

    def nests(self, other: Specification) -> bool:
        return (
            isinstance(other, GARJISpecification)
            and other.autoregression <= self.autoregression
            and other.feedback <= self.feedback
        )


@jax.jit
def _variance_persistence(model: GARJI) -> Array:
    """β + α. With feedback, α is its limit when the variance is so high that no jump stands out."""
    jumped, fell, both = model.feedback
    rise = jnp.exp(jumped * model.jump_rate)
    return model.memory + model.reaction * rise * (1 + jnp.exp(fell + both * model.jump_rate)) / 2

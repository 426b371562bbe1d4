"""Fitting GARJI."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from jaxregime.data.remarks import listed
from jaxregime.errors import InputError
from jaxregime.estimators import garch
from jaxregime.estimators.base import fit_function, flag, whole
from jaxregime.estimators.gjr import by_lag
from jaxregime.models.garji.likelihood import GARJILikelihood
from jaxregime.models.garji.model import GARJI as Model
from jaxregime.numerics.padding import Mask
from jaxregime.results.result import Statistics


@dataclasses.dataclass(frozen=True)
class GARJI(garch.MultiStart[Model]):
    """Estimate GARCH with an autoregressive jump intensity (GARJI), in which jumps cluster, for one
    series.

    Args:
        returns: The log returns of one asset. The recursions wait through any NaN.
        autoregression: The number of lags of the return in its own mean.
        feedback: Whether a shock's effect on the variance depends on its sign, and on how many
            jumps it seems to hold.
        max_jumps: The most jumps in one period. The fit says so if that is too few.
        starts: The number of searches.
        seed: The seed of the random starting points. The same seed gives the same fit.
        max_iterations: The most iterations of each search.

    Returns:
        A `Fit`, whose parameters are per period and in the units of the returns. If the search did
        not converge, a `ConvergenceWarning` says so.

    Raises:
        InputError: A setting is not valid, or the returns cannot be fitted, as when they are too
            few or look like prices.
    """

    _: dataclasses.KW_ONLY
    autoregression: int = whole(0, 0, garch.MAX_LAGS)
    feedback: bool = flag(False)
    max_jumps: int = whole(20, 1, 1000)
    starts: int = whole(4, 1, 1000)

    joint = False

    @property
    def name(self) -> str:
        mean = f"AR({self.autoregression})-" * bool(self.autoregression)
        return f"{mean}GARJI" + " with feedback" * self.feedback

    def _problem(self, x: PyTree, mask: Mask = None) -> GARJILikelihood:
        return GARJILikelihood(x, self.autoregression, self.feedback, self.max_jumps, mask)

    def check(self, returns: pd.DataFrame) -> None:
        if returns.shape[1] > 1:
            raise InputError(
                f"GARJI models one series, but there are {returns.shape[1]}: "
                f"{listed(returns.columns)}. Pick one column."
            )
        super().check(returns)

    def _check_size(self, returns: pd.DataFrame) -> None:
        x = returns.to_numpy()
        problem = self._problem(x)
        garch.check_size(self.name, returns, problem.size, 30 * len(x) * self.max_jumps)

    def _cautions(self, model: Model, returns: pd.DataFrame) -> tuple[str, ...]:
        persistences = {
            "The variance": float(_variance_persistence(model)),
            "The jump rate": float(model.rate_memory),
        }
        cautions = tuple(
            garch.not_stationary(subject, f"persistence {value:.4f}")
            for subject, value in persistences.items()
            if value > 1 - 1e-6
        )
        return cautions + garch.mean_cautions(np.asarray(model.autoregression), returns.columns)

    def statistics(self, model: Model, returns: pd.DataFrame) -> Statistics:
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

    def nests(self, other: object) -> bool:
        return (
            isinstance(other, GARJI)
            and other.autoregression <= self.autoregression
            and other.feedback <= self.feedback
        )


fit_garji = fit_function(GARJI, "fit_garji")


@jax.jit
def _variance_persistence(model: Model) -> Array:
    """β + α. With feedback, α is its limit when the variance is so high that no jump stands out."""
    jumped, fell, both = model.feedback
    rise = jnp.exp(jumped * model.jump_rate)
    return model.memory + model.reaction * rise * (1 + jnp.exp(fell + both * model.jump_rate)) / 2

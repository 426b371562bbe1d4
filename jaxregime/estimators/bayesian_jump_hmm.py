"""The Bayesian fit of the jump HMM."""

import dataclasses
from typing import Self, cast

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from jaxregime.errors import ConvergenceWarning, InputError, warn
from jaxregime.estimators.base import whole
from jaxregime.estimators.bayesian import BayesianEstimator
from jaxregime.estimators.jump_hmm import JumpHMM, fit_jump_hmm
from jaxregime.inference.lanes import pick
from jaxregime.models.jump_hmm.likelihood import JumpHMMLikelihood
from jaxregime.models.jump_hmm.model import JumpHMM as Model
from jaxregime.models.jump_hmm.posterior import JumpHMMPosterior
from jaxregime.results.fit import Fit
from jaxregime.results.posterior import Posterior
from jaxregime.results.result import Result, Statistics

MAX_PARAMETERS = 3_000


def sample_jump_hmm(
    fit_or_returns: Fit | ArrayLike,
    *,
    chains: int = 4,
    warmup: int = 300,
    draws: int = 500,
    target_acceptance: float = 0.85,
    seed: int = 0,
    **model: PyTree,
) -> Posterior:
    """Draw the parameters of a jump hidden Markov model (HMM) from their posterior.

    The no-U-turn sampler starts from the estimate of `fit_jump_hmm`. In each draw the regimes are
    in order of rising variance.

    Args:
        fit_or_returns: A result of `fit_jump_hmm`, or log returns to pass to that function.
        chains: The number of Markov chains, which run side by side.
        warmup: The number of steps of each chain that tune the sampler, and are then thrown away.
        draws: The number of steps of each chain that are kept.
        target_acceptance: The acceptance rate that the sampler aims at. A higher one takes smaller
            steps, and cures divergences.
        seed: The seed of the chains' random numbers. The same seed gives the same draws.
        model: Settings of `fit_jump_hmm`, such as `regimes=2`, if returns are given.

    Returns:
        A `Posterior`, whose draws are per period and in the units of the returns. If the chains
        mixed poorly, a `ConvergenceWarning` says so.

    Raises:
        InputError: The fit is not of a jump HMM, has drivers, or has over 3,000 parameters.

    Examples:
        >>> import jaxregime as jr
        >>> fit = jr.fit_jump_hmm(jr.example_returns())
        >>> posterior = jr.sample_jump_hmm(fit, chains=2, draws=500)  # doctest: +SKIP
        >>> posterior.draws["jump_rate"].shape  # doctest: +SKIP
        (2, 500, 2)
    """
    if not isinstance(fit := fit_or_returns, Fit):
        fit = fit_jump_hmm(fit, seed=seed, **model)
    elif model:
        raise InputError(f"The fit already settles {', '.join(model)}. Pass returns instead.")
    if not isinstance(fit.estimator, JumpHMM):
        raise InputError(f"`sample_jump_hmm` needs a jump HMM, not {fit.estimator.name}.")
    run = {"chains": chains, "warmup": warmup, "draws": draws, "seed": seed}
    estimator = BayesianJumpHMM(fit.estimator, target_acceptance=target_acceptance, **run)
    return estimator.fit(fit.returns, start=fit)


@dataclasses.dataclass(frozen=True)
class BayesianJumpHMM(BayesianEstimator[Model, Posterior]):
    """The jump HMM's posterior. The settings are those of `sample_jump_hmm`."""

    model: JumpHMM = JumpHMM()  # noqa: RUF009
    """How to find the estimate that the chains start from."""
    _: dataclasses.KW_ONLY
    chains: int = whole(4, 2, 64)
    """The number of Markov chains."""
    warmup: int = whole(300, 20, 100_000)
    """The number of steps of each chain that tune the sampler, and are then thrown away."""
    draws: int = whole(500, 10, 100_000)
    """The number of steps of each chain that are kept."""

    @property
    def name(self) -> str:
        return self.model.name

    def statistics(self, model: Model, returns: pd.DataFrame) -> Statistics:
        return self.model.statistics(model, returns)

    def _check_estimable(self, returns: pd.DataFrame) -> None:
        """Nothing is checked here, because the fit of `model` checks the returns."""

    def _settled(self, returns: pd.DataFrame) -> Self:
        if self.model.drivers is not None:
            raise InputError("The jump HMM's posterior takes no `drivers`. Use fit_jump_hmm.")
        return dataclasses.replace(self, model=self.model._settled(returns))

    def _fit(self, returns: pd.DataFrame, start: Result | None, pad_to: int | None) -> Posterior:
        from jaxregime.inference import nuts

        given = isinstance(start, Fit) and start.estimator == self.model
        fit = cast(Fit, start) if given else self.model.fit(returns)
        if fit.n_params > MAX_PARAMETERS:
            raise InputError(
                f"NUTS is limited to {MAX_PARAMETERS:,} parameters; this model has "
                f"{fit.n_params:,}. Use fewer assets."
            )
        x = returns.to_numpy()
        problem = self.model._problem(x, self.model._enough_jumps(fit.model, x) + 4)
        target = JumpHMMPosterior(JumpHMMLikelihood(problem, self.model.regimes))
        centre = jax.jit(JumpHMMPosterior.coordinates)(target, fit.model)
        (drawn,) = self._run([nuts.start_at_mode(target, centre)])
        models = jax.device_get(_models(target, drawn.coordinates))

        at = np.unravel_index(models.jump_rate.max(-1).argmax(), drawn.divergent.shape)
        jumpiest = pick(models, at)
        lost = float(jumpiest.log_prob(x) - jumpiest.log_prob(x, max_jumps=problem.max_jumps))
        if lost > 0.05:
            warn(
                f"Some draws have more jumps per period than were summed, which cost them up to "
                f"{lost:.2g} in log-likelihood. The data hardly bounds the jump rate; try "
                "jumps=False.",
                ConvergenceWarning,
            )
        return Posterior(self, models, drawn.divergent, returns)


@jax.jit
def _models(target: JumpHMMPosterior, coordinates: PyTree) -> Model:
    return jax.vmap(jax.vmap(target.model))(coordinates)

"""The Bayesian fit of the jump HMM."""

import warnings
from typing import Any

import jax
import numpy as np

from jaxregime.errors import ConvergenceWarning, InputError
from jaxregime.fitting.fit import Fit
from jaxregime.fitting.jump_hmm import JumpHMMSpecification, fit_jump_hmm
from jaxregime.fitting.posterior import Posterior
from jaxregime.fitting.precision import in_float64
from jaxregime.fitting.sampling import Sampling
from jaxregime.inference import nuts
from jaxregime.models.jump_hmm.likelihood import JumpHMMLikelihood
from jaxregime.models.jump_hmm.posterior import JumpHMMPosterior

MAX_PARAMETERS = 3_000


def sample_jump_hmm(
    fit_or_returns: Any,
    *,
    chains: int = 4,
    warmup: int = 300,
    draws: int = 500,
    target_acceptance: float = 0.85,
    seed: int = 0,
    **model: Any,
) -> Posterior:
    """Draw a jump HMM's parameters from their posterior by NUTS, starting from the EM estimate.

    Args:
        fit_or_returns: A result of `fit_jump_hmm`, or returns to pass to it along with `model`,
            such as `regimes=2`.
        chains: How many. They run side by side.
        warmup: Steps of each chain that tune the sampler, and are thrown away.
        draws: Steps of each chain that are kept. Their regimes are in order of rising variance.
        target_acceptance: Higher takes smaller steps, and cures divergences.
    """
    sampling, fit = Sampling.of(chains, warmup, draws, seed, target_acceptance), fit_or_returns
    if not isinstance(fit, Fit):
        fit = fit_jump_hmm(fit_or_returns, seed=seed, **model)
    elif model:
        raise InputError(f"The fit already settles {', '.join(model)}. Pass returns instead.")
    specification = fit.specification
    if not isinstance(specification, JumpHMMSpecification):
        raise InputError(f"`sample_jump_hmm` needs a jump HMM, not {specification.name}.")
    if fit.n_params > MAX_PARAMETERS:
        raise InputError(
            f"NUTS is limited to {MAX_PARAMETERS:,} parameters; this model has {fit.n_params:,}. "
            "Use fewer assets."
        )

    models, divergent, lost = _run(specification, fit, sampling)
    tuning = {name: getattr(sampling, name) for name in ("warmup", "seed", "target_acceptance")}
    posterior = Posterior(specification, models, divergent, fit.returns, _tuning=tuning)
    cut_off = [
        f"Some draws have more jumps a period than were summed, which cost them up to {lost:.2g} "
        "in log-likelihood. The data hardly bounds the jump rate; try jumps=False."
    ]
    for caution in posterior.cautions + cut_off * (lost > 0.05):
        warnings.warn(caution, ConvergenceWarning, stacklevel=2)
    return posterior


@in_float64
def _run(
    specification: JumpHMMSpecification, fit: Fit, sampling: Sampling
) -> tuple[Any, np.ndarray, float]:
    """The models, their divergences, and the log-likelihood that the cut-off on jumps loses."""
    x = fit.returns.to_numpy()
    problem = specification.problem(x, specification.enough_jumps(fit.model, x) + 4)
    target = JumpHMMPosterior(JumpHMMLikelihood(problem, specification.regimes))
    centre = jax.jit(JumpHMMPosterior.coordinates)(target, fit.model)
    (drawn,) = sampling.run(specification.name, [nuts.start_at_mode(target, centre)])
    models = jax.device_get(_models(target, drawn.coordinates))

    at = np.unravel_index(models.jump_rate.max(-1).argmax(), drawn.divergent.shape)
    jumpiest = jax.tree.map(lambda leaf: leaf[at], models)
    lost = jumpiest.log_prob(x) - jumpiest.log_prob(x, max_jumps=problem.max_jumps)
    return models, drawn.divergent, float(lost)


@jax.jit
def _models(target: JumpHMMPosterior, coordinates: Any) -> Any:
    return jax.vmap(jax.vmap(target.model))(coordinates)

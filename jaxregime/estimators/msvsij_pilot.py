"""Guesses at MSVSIJ's hidden paths. They shape the sampler's coordinates, and cannot bias it."""

import dataclasses
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxregime.estimators.priors.msvsij import first_correlation
from jaxregime.inference import nuts
from jaxregime.inference.chain import Start, geometric_mean
from jaxregime.inference.targets import PathTarget
from jaxregime.models.msvsij.innovations import Innovations
from jaxregime.models.msvsij.steering import Pilot

_HALF_LIFE = 12
_USUAL_REVERSION, _USUAL_STEP = 0.03, 0.012
# Under this variance of ξ, the reversion holds a variance more than the returns do.
_LEAST_SHOCK = 0.2
_TRIAL_WARMUP, _TRIAL_DRAWS = 40, 30


def rough_pilot(x: np.ndarray) -> Pilot:
    """From local means of the squares of standard returns, in which outliers are capped."""
    deviations = pd.DataFrame(x - np.nanmedian(x, axis=0))
    variances = pd.DataFrame(np.ones_like(x))
    for _ in range(3):
        capped = (deviations**2).clip(upper=9 * variances)
        before, after = (
            part.ewm(halflife=_HALF_LIFE).mean().sort_index() for part in (capped, capped[::-1])
        )
        variances = ((before + after) / 2).fillna(1.0).clip(lower=0.05)
    shocks = (deviations / variances**0.5).to_numpy()
    calm = 1 / (1 + (shocks / 3.7) ** 16)
    correlation = first_correlation(np.nan_to_num(calm * shocks).T)
    return _pilot(variances.to_numpy(), calm * shocks, calm, correlation)


def after_trial(start: Start, schedule: nuts.Schedule, seed: int) -> Start:
    """A better start, from the means of a short run. Local means smear a jump in the variance."""
    trial = schedule._replace(warmup=_TRIAL_WARMUP, draws=_TRIAL_DRAWS)
    (drawn,) = nuts.sample(jax.random.fold_in(jax.random.key(seed), 1), [start], trial)
    target = cast(PathTarget, start.target)
    rough = cast(Innovations, target.latent)
    x, found = np.asarray(rough.x).T, drawn.averaged or {}
    cleaned = x - found["jump_size"]
    shocks = (cleaned - np.nanmean(cleaned, axis=0)) / found["volatility"]
    jumped = found["systemic_probability"][:, None] + found["idiosyncratic_probability"]
    models: PyTree = target.parameters.models(drawn.coordinates, np.ones(x.shape[1]))
    correlation = np.asarray(models.correlation).mean((0, 1))
    pilot = _pilot(found["volatility"] ** 2, shocks, np.maximum(1 - jumped, 0), correlation)
    latent = Innovations.of(rough.x, pilot, rough.switches)
    centre = jnp.asarray(drawn.coordinates.mean((0, 1)))
    return Start(dataclasses.replace(target, latent=latent), centre, start.root)


def _pilot(
    variances: np.ndarray, shocks: np.ndarray, calm: np.ndarray, correlation: np.ndarray
) -> Pilot:
    """By (time, asset). `calm` is the chance of no jump, and a missing shock is NaN."""
    calm, shocks = np.where(np.isnan(shocks), 0, calm), np.nan_to_num(shocks)
    steps, precision = _USUAL_STEP * variances, calm / (2 * variances**2)
    for t in range(len(precision) - 2, -1, -1):
        later = precision[t + 1]
        precision[t] += (1 - _USUAL_REVERSION) ** 2 * later / (1 + steps[t] * later)
    # The steady information that would leave this precision.
    information = precision * (steps * precision + 2 * _USUAL_REVERSION) + 1e-6
    fields = variances.T, shocks.T, information.T, _coupling(correlation)
    return Pilot(*map(jnp.asarray, fields))


def _coupling(correlation: np.ndarray) -> np.ndarray:
    """The steady precision of a random walk: the geometric mean of its steps' precision and of the
    information in each period."""
    n = len(correlation) // 2
    returns, left = correlation[:n, :n], np.linalg.inv(np.linalg.inv(correlation)[n:, n:])
    information = (np.eye(n) + returns * np.linalg.inv(returns)) / 2
    steps = (left + _LEAST_SHOCK * np.eye(n)) / (1 + _LEAST_SHOCK)
    return geometric_mean(information, steps)

"""Checks of a hand-made model's values, which the pure layer cannot make."""

import jax
import numpy as np
import pandas as pd

from jaxregime.data.remarks import when
from jaxregime.errors import InputError, ModelWarning, warn
from jaxregime.models.jump_hmm.model import JumpHMM

_FLOAT32_ROUNDING = 1e-5


def check_probabilities(name: str, probs: np.ndarray) -> None:
    if (probs < 0).any() or (np.abs(probs.sum(-1) - 1) > _FLOAT32_ROUNDING).any():
        rows = " in each row" * (probs.ndim > 1)
        raise InputError(
            f"`{name}` must be probabilities that sum to 1{rows}, not {probs.tolist()}."
        )


def check_jump_hmm(model: JumpHMM) -> None:
    for path, field in jax.tree.leaves_with_path(model):
        if not np.isfinite(field).all():
            raise InputError(f"`model{jax.tree_util.keystr(path)}` holds NaN or infinity.")
    check_probabilities("transition", np.asarray(model.transition))
    if (model.jump_rate < 0).any():
        raise InputError(f"`jump_rate` must not be negative, but is {model.jump_rate}.")
    if model.dof is not None and model.dof <= 2:
        raise InputError(f"`dof` must be over 2, for a variance to exist, but is {model.dof}.")
    probability, _, local_cov = map(np.asarray, model._local_terms())
    if (probability < 0).any() or (probability.sum(1) > 1).any():
        raise InputError("The probabilities of local jumps must be from 0 to 1 in all, by regime.")
    _check_covariance("cov", np.asarray(model.cov), least=0)
    _check_covariance("jump_cov", np.asarray(model.jump_cov), least=-_FLOAT32_ROUNDING)
    _check_covariance("local_jumps.cov", local_cov, least=-_FLOAT32_ROUNDING)


def _check_covariance(name: str, cov: np.ndarray, least: float) -> None:
    size = np.abs(cov).max(initial=np.finfo(float).tiny)
    symmetric = np.allclose(cov / size, cov.mT / size, atol=_FLOAT32_ROUNDING)
    if not symmetric or (np.linalg.eigvalsh(cov / size) <= least).any():
        kind = "semidefinite" if least else "definite"
        raise InputError(f"`{name}` must be symmetric and positive {kind} in every regime.")


def warn_if_independent(independent: bool, weights: np.ndarray) -> None:
    if independent and np.count_nonzero(weights, axis=-1).max() > 1:
        warn(
            "This model takes the assets to be independent, so it misjudges a portfolio's risk, "
            "and usually understates it. Use fit_regime_dcc (regime-dcc) or fit_dcc.",
            ModelWarning,
        )


def check_finite_likelihoods(log_likelihoods: np.ndarray, dates: pd.Index) -> None:
    if (lost := ~np.isfinite(log_likelihoods)).any():
        raise InputError(
            f"The returns on {when(dates[lost.argmax()])} are too far beyond the fitted model for "
            "their likelihood to be computed. Look for a wrong number there."
        )

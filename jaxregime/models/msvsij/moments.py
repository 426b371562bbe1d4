"""MSVSIJ's long-run covariance of returns, by its source."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.models.msvsij.parameters import Parameters
from jaxregime.numerics.linalg import outer

Matrix = Float[Array, "asset asset"]


class LongRun(NamedTuple):
    diffusive: Matrix
    """With each variance at its mean, as the paper has it. Unless the variances move as one, the
    returns' own correlation is lower."""
    systemic: Matrix
    idiosyncratic: Matrix


def long_run(model: Parameters) -> LongRun:
    n, jumps = model.assets, model._jumps
    shared, own = jumps.rates[0], jumps.rates[1:]
    return LongRun(
        model.correlation[:n, :n] * outer(jnp.sqrt(model._variance.mean[:, 0])),
        shared * (jumps.systemic_cov + (1 - shared) * outer(jumps.systemic_mean)),
        jnp.diag(own * (jumps.own_variance + (1 - own) * jumps.own_mean**2)),
    )

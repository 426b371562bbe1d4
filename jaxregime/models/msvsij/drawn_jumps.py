"""The drawn jumps in MSVSIJ's returns, in the form in which NUTS holds them.

Given the sizes of a few systemic jumps, a nearly singular covariance would pin their mean down, and
NUTS would diverge in that funnel. So it holds a noisy reading of each size instead, and the size's
normal score given that reading. The sizes then follow the parameters wherever these are tight.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.models.msvsij.jumps import Explanation, ReturnJumps
from jaxregime.models.variance import ByPeriod
from jaxregime.numerics.linalg import cholesky, einsum, identity_like, invert

# The variance of a reading's noise, in standard units: about what the returns leave unknown.
_BLUR = 0.25


class DrawnJumps(NamedTuple):
    indicators: Float[Array, "kind time"]
    own: ByPeriod
    readings: ByPeriod
    scores: ByPeriod

    @classmethod
    def none(cls, like: ByPeriod) -> Self:
        zeros = jnp.zeros_like(like)
        return cls(jnp.concatenate([zeros[:1], zeros]), zeros, zeros, zeros)

    @classmethod
    def of(cls, key: PRNGKeyArray, law: ReturnJumps, drawn: Explanation) -> Self:
        """If the model has no systemic jumps, the scores mean nothing, and are not used."""
        noise = jax.random.normal(key, drawn.own.shape, drawn.own.dtype)
        readings = drawn.systemic + _BLUR**0.5 * noise
        mean, cov = _given(law, readings)
        whiten = einsum("ji,jk->ik", cholesky(cov), invert(cov)[0])
        scores = einsum("ij,jt->it", whiten, drawn.systemic - mean)
        return cls(drawn.indicators, drawn.own, readings, scores)

    def systemic(self, law: ReturnJumps) -> ByPeriod:
        mean, cov = _given(law, self.readings)
        return self.indicators[0] * (mean + einsum("ij,jt->it", cholesky(cov), self.scores))

    def systemic_log_density(self, law: ReturnJumps) -> Float[Array, ""]:
        on, (precision, log_det) = self.indicators[0], _reading_precision(law)
        gaps = on * (self.readings - law.systemic_mean[:, None])
        sizes = on.sum() * log_det + (precision * einsum("it,jt->ij", gaps, gaps)).sum()
        return log_chance(on, law.rates[0]) - sizes / 2

    def own_log_density(self, law: ReturnJumps) -> Float[Array, ""]:
        on = self.indicators[1:]
        squares = (on * (self.own - law.own_mean[:, None]) ** 2).sum(1)
        sizes = on.sum(1) * jnp.log(law.own_variance) + squares / law.own_variance
        return log_chance(on, law.rates[1:]) - sizes.sum() / 2


def log_chance(indicators: Float[Array, "*kind time"], rates: Array) -> Float[Array, ""]:
    counts = indicators.sum(-1)
    return (counts * jnp.log(rates) + (indicators.shape[-1] - counts) * jnp.log1p(-rates)).sum()


def _reading_precision(law: ReturnJumps) -> tuple[Array, Array]:
    return invert(law.systemic_cov + _BLUR * identity_like(law.systemic_cov))


def _given(law: ReturnJumps, readings: ByPeriod) -> tuple[ByPeriod, Array]:
    """The mean and covariance of the systemic sizes."""
    gain = _BLUR * _reading_precision(law)[0]
    mean = readings - einsum("ij,jt->it", gain, readings - law.systemic_mean[:, None])
    return mean, _BLUR * (identity_like(gain) - gain)

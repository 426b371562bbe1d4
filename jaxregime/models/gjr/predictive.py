"""The coming returns of independent assets with skewed t shocks."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.numerics.arrays import as_rows
from jaxregime.numerics.gaps import zeroed
from jaxregime.numerics.skew_t import ShiftedSkewT, SkewT
from jaxregime.process.predictive import ByAsset, Draws, Points, Predictive

_DRAWS = 1024


class IndependentShocks(Predictive):
    std: ByAsset
    shocks: SkewT
    """The distribution of each asset's shock."""

    def __init__(self, mean: ByAsset, variance: ByAsset, shocks: SkewT) -> None:
        self.regime_probs, self.mean, self.cov = jnp.ones(1, mean.dtype), mean, jnp.diag(variance)
        self.std, self.shocks = jnp.sqrt(variance), shocks

    def portfolio(self, weights: ByAsset) -> ShiftedSkewT:
        """Exact for one asset. A sum has no closed form, so all but its largest term is drawn."""
        exposures, n = weights * self.std, len(self.std)
        main = jnp.abs(exposures).argmax()
        drawn = self.shocks.sample(jax.random.key(0), (_DRAWS if n > 1 else 1, n))
        rest = ((drawn - drawn.mean(0)) * exposures.at[main].set(0)).sum(1)
        shock = SkewT(self.shocks.dof[main], jnp.sign(exposures[main]) * self.shocks.skew[main])
        return ShiftedSkewT((weights * self.mean).sum() + rest, jnp.abs(exposures[main]), shock)

    def sample(self, key: PRNGKeyArray, count: int) -> Draws:
        return self.mean + self.std * self.shocks.sample(key, (count, len(self.std)))

    def log_density(self, x: Points) -> Float[Array, " point"]:
        x, seen = zeroed(as_rows(x, len(self.mean), self.mean.dtype))
        each = self.shocks.log_density((x - self.mean) / self.std) - jnp.log(self.std)
        return jnp.where(seen, each, 0).sum(1)

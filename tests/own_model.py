import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

import jaxregime as jr


class Smoothing(jr.Process):
    """Student's t returns, whose covariance follows their recent products."""

    usual_cov: jax.Array
    memory: jax.Array

    @property
    def assets(self):
        return len(self.usual_cov)

    def initial_state(self):
        return self.usual_cov

    def predict(self, cov):
        return jr.Predictive.normal(jnp.zeros(self.assets), cov, dof=8.0)

    def observe(self, cov, row):
        news = (jnp.outer(row, row) + self.usual_cov) / 2
        return self.memory * cov + (1 - self.memory) * news


@dataclasses.dataclass(frozen=True)
class SmoothingEstimator(jr.PointEstimator):
    memories: tuple[float, ...] = (0.8, 0.9, 0.97)

    def search(self, returns, start, pad_to):
        cov, n = returns.cov().to_numpy(), returns.shape[1]
        models = [Smoothing(cov, np.array(memory)) for memory in self.memories]
        best = max(models, key=lambda model: model.log_prob(returns))
        return jr.Estimate.of(best, returns, n_params=n * (n + 1) // 2 + 1)

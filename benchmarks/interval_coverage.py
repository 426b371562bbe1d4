"""How often nominal 95% intervals hold the truth, over 2,000 fits of 3,000 periods.

The intervals are those of `fit.uncertainty().interval` and `.table()`. Beside them is the estimate
± 1.96 standard errors. A share from 2,000 fits has a sampling error of half a point.
"""

import jax
import jax.numpy as jnp
import numpy as np
from studies import options
from timing import finish, target

import jaxregime as jr
from jaxregime.inference import information
from jaxregime.models.jump_hmm.likelihood import JumpHMMLikelihood
from jaxregime.results.uncertainty import interval_ends

jax.config.update("jax_enable_x64", True)
PERIODS = 3000
TRUTH = jr.JumpHMM(
    initial=[2 / 3, 1 / 3],
    transition=[[0.97, 0.03], [0.06, 0.94]],
    mean=[[0.004, 0.003], [-0.002, 0.001]],
    cov=[[[1e-4, 4e-5], [4e-5, 1.5e-4]], [[7e-4, 5e-4], [5e-4, 9e-4]]],
    jump_rate=[0.08, 0.2],
    jump_mean=[[-0.03, -0.02], [-0.06, -0.07]],
    jump_cov=[[[9e-4, 5e-4], [5e-4, 8e-4]], [[4e-3, 3e-3], [3e-3, 5e-3]]],
)


def quantities(model):
    lower = np.tril_indices(2)
    return {
        "stay": jnp.diag(model.transition),
        "mean": model.mean.ravel(),
        "cov": model.cov[:, *lower].ravel(),
        "regime volatility": model.regime_moments().std.ravel(),
        "jump_rate": model.jump_rate,
        "jump_mean": model.jump_mean.ravel(),
        "jump_cov": model.jump_cov[:, *lower].ravel(),
    }


@jax.jit
def replicate(key):
    problem = jr.JumpHMMProblem(TRUTH.simulate(key, PERIODS).returns)
    solution = jr.run_em(problem, TRUTH)
    likelihood, model = JumpHMMLikelihood(problem, 2), solution.model.sort_regimes()
    at, held = likelihood.coordinates(model), likelihood.held(model)[0]
    curvature = information.curvature(likelihood, at)
    scores, truth = information.scores(likelihood, at), quantities(TRUTH)
    observed, sandwich = (
        information.covariance(curvature, held, products).matrix
        for products in (None, scores @ scores.T)
    )

    def estimate(coordinates):
        return quantities(likelihood.model(coordinates))

    def covered(cov):
        ends = interval_ends(estimate, at, cov, 0.95)
        return jax.tree.map(lambda x, low, high: (low <= x) & (x <= high), truth, *ends)

    def near(x, value, slopes):
        return (value - x) ** 2 <= 1.96**2 * jnp.diag(slopes @ observed @ slopes.T)

    symmetric = jax.tree.map(near, truth, estimate(at), jax.jacfwd(estimate)(at))
    return solution.converged, covered(observed), covered(sandwich), symmetric


def main():
    settings = options(__doc__, fits=2000, seed=1)
    keys = jax.random.split(jax.random.key(settings.seed), settings.fits)
    fits = [jax.device_get(replicate(key)) for key in keys]
    converged, *kinds = jax.tree.map(lambda *parts: np.stack(parts), *fits)
    print(f"{converged.sum()} of {settings.fits} fits converged.")
    for name in quantities(TRUTH):
        observed, sandwich, symmetric = ((100 * kind[name].mean(0)).round(2) for kind in kinds)
        print(f"{name}: observed {observed}; sandwich {sandwich}; ± 1.96 errors {symmetric}")
        target("lowest", observed.min(), least=93)
        target("highest", observed.max(), most=97)
    finish()


if __name__ == "__main__":
    main()

"""How often nominal 95% intervals hold the truth, over 500 vmapped fits of 3,000 periods."""

import time

import jax
import jax.numpy as jnp
import numpy as np
from timing import finish, target

import jaxregime as jr
from jaxregime.inference import information
from jaxregime.models.jump_hmm.likelihood import JumpHMMLikelihood

jax.config.update("jax_enable_x64", True)
FITS, AT_ONCE, PERIODS = 500, 10, 3000
TRUTH = jr.JumpHMM(
    initial=[2 / 3, 1 / 3],
    transition=[[0.97, 0.03], [0.06, 0.94]],
    mean=[[0.004, 0.003], [-0.002, 0.001]],
    cov=[[[1e-4, 4e-5], [4e-5, 1.5e-4]], [[7e-4, 5e-4], [5e-4, 9e-4]]],
    jump_rate=[0.08, 0.2],
    jump_mean=[[-0.03, -0.02], [-0.06, -0.07]],
    jump_cov=[[[9e-4, 5e-4], [5e-4, 8e-4]], [[4e-3, 3e-3], [3e-3, 5e-3]]],
)
# Every period bears on these. The jump parameters rest on about 160 and 200 jumps.
WELL_IDENTIFIED = ("stay", "mean", "cov", "regime volatility")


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
@jax.vmap
def replicate(key):
    problem = jr.JumpHMMProblem(TRUTH.simulate(key, PERIODS).returns)
    solution = jr.run_em(problem, TRUTH)
    likelihood, model = JumpHMMLikelihood(problem, 2), solution.model.sort_regimes()
    at, held = likelihood.coordinates(model), likelihood.held(model)[0]
    curvature = information.curvature(likelihood, at)
    slopes = jax.jacfwd(lambda at: quantities(likelihood.model(at)))(at)
    errors = jax.tree.map(jnp.subtract, quantities(model), quantities(TRUTH))

    def covered(products):
        cov = information.covariance(curvature, held, products).matrix
        return jax.tree.map(lambda e, s: e**2 <= 1.96**2 * jnp.diag(s @ cov @ s.T), errors, slopes)

    scores = information.scores(likelihood, at)
    return solution.converged, covered(None), covered(scores @ scores.T)


def main():
    start = time.perf_counter()
    keys = jax.random.split(jax.random.key(0), (FITS // AT_ONCE, AT_ONCE))
    batches = [jax.device_get(replicate(batch)) for batch in keys]
    converged, observed, sandwich = jax.tree.map(lambda *parts: np.concatenate(parts), *batches)
    print(f"{converged.sum()} of {FITS} fits converged, in {time.perf_counter() - start:.0f} s.")
    for name in quantities(TRUTH):
        shares = [100 * covered[name].mean(0) for covered in (observed, sandwich)]
        print(f"{name}: observed {shares[0].round(1)}; sandwich {shares[1].round(1)}")
        if name in WELL_IDENTIFIED:
            target("lowest", shares[0].min(), least=92)
            target("highest", shares[0].max(), most=98)
    finish()


if __name__ == "__main__":
    main()

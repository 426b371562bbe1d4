"""MMSG's moment formulas against simulation, on both sides of each existence condition.

    python benchmarks/garch_moments.py

Past a condition the moment is infinite, which a sample shows by its tail: E|r|ᵖ exists only for p
below the tail index. So the index must lie above 4, between 2 and 4, or below 2, as the radii say.
Its estimate runs about a tenth low, so the cases keep clear of the conditions themselves.
"""

import jax
import numpy as np
from timing import finish, target

import jaxregime as jr

jax.config.update("jax_enable_x64", True)

PATHS, STEPS, BURN_IN = 400, 10_000, 500
LOWER = [0, 1, 1], [0, 0, 1]


def model_with(reaction):
    """Two assets, with spillover, skew, leverage and t shocks. `reaction` is the wild regime's."""
    return jr.MMSG(
        transition=[[0.9, 0.1], [0.3, 0.7]],
        mean=[[0.2, 0.1], [-0.5, -0.4]],
        intercept=[[[0.3, 0.1], [0.1, 0.5]], [[1.0, 0.6], [0.6, 1.5]]],
        reaction=[[[[0.3, 0.05], [0.0, 0.25]]], [reaction * np.array([[1, 0.1], [0.05, 0.8]])]],
        memory=[[[0.7, 0.75]], [[0.6, 0.7]]],
        leverage=[[0.3, 0.5], [1.0, 0.6]],
        dof=30.0,
        initial_cov=np.eye(2),
    )


@jax.jit
def draw(model):
    keys = jax.random.split(jax.random.key(0), PATHS)
    drawn = jax.vmap(lambda key: model.simulate(key, STEPS))(keys)
    return drawn.returns[:, BURN_IN:], drawn.regimes[:, BURN_IN:]


def tail_index(values, largest=2_000):
    """Hill's estimate."""
    top = np.sort(np.abs(values), axis=None)[-largest - 1 :]
    return 1 / np.log(top[1:] / top[0]).mean()


def agree(name, draws, expected):
    by_path = draws.mean(1)
    errors = (by_path.mean(0) - np.array(expected)) / by_path.std(0) * PATHS**0.5
    gap = np.abs(by_path.mean(0) / np.array(expected) - 1).max()
    target(f"{name}, off by {gap:.2%}, in standard errors", np.abs(errors).max(), most=4)


def outer(a, b):
    return a[..., :, None] * b[..., None, :]


for reaction in (0.4, 0.6, 0.8, 0.9, 1.1):
    model = model_with(reaction)
    second, fourth = float(model.second_moment_radius), float(model.fourth_moment_radius)
    print(f"reaction {reaction}: radii {second:.3f} and {fourth:.3f}")
    returns, regimes = jax.device_get(draw(model))
    shocks = returns - np.array(model.initial @ model.mean)
    index, cov, kurtosis = tail_index(shocks[..., 0]), model.unconditional_cov, model.kurtosis
    least, most = (4, np.inf) if fourth < 1 else (2, 4) if second < 1 else (0, 2)
    target("tail index", index, least=least, most=most)
    infinite = int(np.isinf(cov).all()) + int(np.isinf(kurtosis).all())
    target("moments given as inf", infinite, least=2 - least / 2, most=2 - least / 2)
    # A sample mean has a standard error only if twice its moment exists, or nearly so.
    if index > 3:
        agree("covariance", outer(shocks, shocks), cov)
        gaps = (returns - np.array(model.mean[1])) * (regimes == 1)[..., None]
        agree("wild regime's", outer(gaps, gaps), model.initial[1] * model.regime_cov[1])
    if index > 6:
        agree("kurtosis", shocks**4 / np.diag(cov) ** 2, kurtosis)
        products = outer(shocks, shocks)[..., *LOWER] - np.array(cov)[LOWER]
        products /= products.std((0, 1))
        for lag in (1, 5):
            expected = model.product_autocorrelation(5)[lag]
            agree(f"autocorrelation {lag}", outer(products[:, lag:], products[:, :-lag]), expected)
finish()

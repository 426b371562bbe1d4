"""The known models that the stochastic-volatility studies simulate from, in daily percent."""

import jax
import numpy as np
import pandas as pd

import jaxregime as jr


def svcj():
    return jr.SVCJ(
        drift=0.05,
        reversion=0.026,
        long_run_variance=0.54,
        vol_of_variance=0.08,
        leverage=-0.48,
        jump_rate=0.0066,
        jump_mean=-1.75,
        jump_std=2.9,
        variance_jump_mean=1.48,
        jump_slope=-0.6,
    )


def msvsij(assets=2):
    """Bengtsson's Table 2. Further assets repeat the first two."""
    halves = 0.5 + 0.5 * np.eye(assets)
    return jr.MSVSIJ(
        drift=np.resize([0.05, 0.1], assets),
        reversion=0.03,
        long_run_variance=0.5,
        vol_of_variance=0.1,
        correlation=np.kron([[1, -0.5], [-0.5, 1]], halves),
        systemic_rate=0.005,
        systemic_mean=-3.0,
        systemic_std=3.5,
        systemic_correlation=halves,
        idiosyncratic_rate=0.005,
        idiosyncratic_mean=-2.0,
        idiosyncratic_std=2.5,
        variance_jump_rate=0.01,
        variance_jump_mean=1.0,
    )


def simulated(model, periods, seed=0):
    returns = model.simulate(jax.random.key(seed), periods).returns
    return pd.DataFrame(np.asarray(returns, float)).rename(columns="ABCDEFGHIJ".__getitem__)

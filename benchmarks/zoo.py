"""One model of each kind, for weekly decimal returns of identical assets."""

import numpy as np

import jaxregime as jr


def equicorrelated(std, correlation, assets):
    return std**2 * ((1 - correlation) * np.eye(assets) + correlation)


def jump_hmm(assets):
    """Tables 5 and 6 of Solnik and Watewai."""
    ones = np.ones(assets) / 100
    return jr.JumpHMM(
        initial=[0.5, 0.5],
        transition=[[0.985, 0.015], [0.033, 0.967]],
        mean=[0.497 * ones, 0.243 * ones],
        cov=[equicorrelated(0.02055, 0.636, assets), equicorrelated(0.03339, 0.668, assets)],
        jump_rate=[0.187, 0.203],
        jump_mean=[-1.006 * ones, -2.829 * ones],
        jump_cov=[equicorrelated(0.02802, 0.669, assets), equicorrelated(0.06446, 0.903, assets)],
    )


def mmsg(assets):
    cov, ones = equicorrelated(0.025, 0.6, assets), np.ones((1, assets))
    return jr.MMSG(
        transition=[[0.95, 0.05], [0.2, 0.8]],
        mean=np.full(assets, 0.002),
        intercept=[0.03 * cov, 0.2 * cov],
        reaction=[0.2 * ones, 0.35 * ones],
        memory=[0.95 * ones, 0.9 * ones],
        initial_cov=cov,
        dof=10.0,
    )


def gjr(assets):
    fields = {"mean": 0.002, "intercept": 4e-5, "initial_variance": 6e-4}
    fields |= {"reaction": 0.03, "leverage": 0.1, "memory": 0.85, "autoregression": 0.1}
    return jr.GJR(**{name: np.full(assets, value) for name, value in fields.items()})


def dcc(assets):
    target = equicorrelated(1, 0.6, assets)
    return jr.DCC(margins=gjr(assets), target=target, reaction=0.04, memory=0.93)


def garji(assets):
    jumps = {"jump_rate": 0.1, "jump_mean": -0.02, "jump_std": 0.03}
    jumps |= {"rate_reaction": 0.3, "rate_memory": 0.8}
    variance = {"intercept": 2e-5, "reaction": 0.05, "memory": 0.88, "initial_variance": 4e-4}
    return jr.GARJI(mean=0.003, **variance, **jumps)


VARIANCE = {"reversion": 0.08, "long_run_variance": 4e-4, "vol_of_variance": 0.004}


def svcj(assets):
    jumps = {"jump_rate": 0.03, "jump_mean": -0.03, "jump_std": 0.03, "variance_jump_mean": 4e-4}
    return jr.SVCJ(drift=0.002, leverage=-0.5, **VARIANCE, **jumps)


def msvsij(assets):
    correlation = np.kron([[1, -0.4], [-0.4, 1]], equicorrelated(1, 0.5, assets))
    jumps = {"systemic_rate": 0.03, "systemic_mean": -0.03, "systemic_std": 0.03}
    jumps |= {"idiosyncratic_rate": 0.02, "idiosyncratic_std": 0.04}
    jumps |= {"variance_jump_rate": 0.02, "variance_jump_mean": 4e-4}
    drift = np.full(assets, 0.002)
    return jr.MSVSIJ(drift=drift, correlation=correlation, particles=512, **VARIANCE, **jumps)


def factor_copula(assets):
    residuals = np.random.default_rng(0).normal(size=(500, assets))
    return jr.FactorCopula(margins=gjr(assets), residuals=residuals, loadings=1.2, dof=6, skew=-0.2)


def factor_sv(assets):
    variance = {"scale": 0.015, "persistence": 0.95, "vol_of_log_variance": 0.2, "leverage": -0.3}
    return jr.FactorSV(loadings=np.ones(assets), mean=0.002, dof=10, particles=512, **variance)


def regime_dcc(assets):
    regimes = {"market_variance": [0.7, 1.6], "residual_variance": [0.9, 1.1], "jump_rate": 0.01}
    variance, transition = np.full(assets, 6e-4), [[0.99, 0.01], [0.02, 0.98]]
    return jr.RegimeDCC(initial_variance=variance, transition=transition, dof=8.0, **regimes)


MODELS = {
    "RegimeDCC": regime_dcc,
    "JumpHMM": jump_hmm,
    "MMSG": mmsg,
    "GJR": gjr,
    "DCC": dcc,
    "GARJI": garji,
    "SVCJ": svcj,
    "MSVSIJ": msvsij,
    "FactorCopula": factor_copula,
    "FactorSV": factor_sv,
}
"""GARJI and SVCJ have one asset, whatever is asked for."""


def log_density(model, x, simulated):
    """The density whose gradient a fit follows. Two models have it given their hidden paths."""
    if isinstance(model, jr.MSVSIJ):
        return model.path_log_prob(x, simulated.variances, simulated.variance_jumps)
    if isinstance(model, jr.FactorSV):
        return model.path_log_prob(x, simulated.log_variances, simulated.mixing)
    return model.log_prob(x)

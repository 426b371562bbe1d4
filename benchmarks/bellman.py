"""The Bellman solve beside warm-started SLSQP: ten assets, 52 weeks, 21 beliefs, float64.

SLSQP gets analytic gradients, the same cubature nodes, and its Bayes updates for free. Our time
includes building the nodes and the updates, and leaves out compilation.
"""

import jax
import numpy as np
from scipy.optimize import minimize
from timing import TEN_COUNTRIES, best_seconds, finish, read, target
from zoo import jump_hmm

import jaxregime as jr

jax.config.update("jax_enable_x64", True)
GAMMA, HORIZON, RISK_FREE = 5.0, 52, 0.0185 / 52
BAD = np.linspace(0, 1, 21)
BELIEFS = np.column_stack([1 - BAD, BAD])


def slsqp(model, cap):
    returns, probs, log_densities = map(np.asarray, model._emissions().scenarios())
    excess = np.expm1(returns - RISK_FREE)
    predicted = (BELIEFS @ np.asarray(model.transition))[..., None]
    outcome_probs = (predicted * probs).reshape(len(BAD), -1)
    joint = predicted * np.exp(log_densities - log_densities.max(0))
    next_bad = joint[:, 1] / joint.sum(1)
    below_cap = {"type": "ineq", "fun": lambda x: cap - x.sum(), "jac": lambda x: -np.ones_like(x)}
    settings = {
        "jac": True,
        "method": "SLSQP",
        "bounds": [(0, None)] * len(excess),
        "constraints": [below_cap] if cap else [],
        "options": {"ftol": 1e-9},
    }

    def loss(x, importance):
        """Scaled so that its curvature is near SLSQP's first guess, the identity."""
        wealth = np.maximum(1 + x @ excess, 1e-3)
        marginal = importance * wealth**-GAMMA
        return 1e3 * (marginal @ wealth) / (GAMMA - 1), -1e3 * (excess @ marginal)

    def run():
        values, weights = np.zeros(len(BAD)), np.zeros((len(BAD), len(excess)))
        for _ in range(HORIZON):
            importance = outcome_probs * np.exp((1 - GAMMA) * np.interp(next_bad, BAD, values))
            for i in range(len(BAD)):
                best = minimize(loss, weights[i], (importance[i],), **settings)
                weights[i], values[i] = best.x, np.log(best.fun * (GAMMA - 1) / 1e3) / (1 - GAMMA)
        return weights

    return run


def ours(model, cap):
    @jax.jit
    def run(model):
        policy = jr.solve_bellman(model, GAMMA, HORIZON, RISK_FREE, cap)
        return jax.vmap(policy.weights)(BELIEFS)

    return lambda: run(model)


def main():
    fitted = jr.fit_jump_hmm(read(TEN_COUNTRIES)).model
    for name, model, cap in [
        ("Paper's model, no cap", jump_hmm(10), None),
        ("Ten-country fit, cap 1", fitted, 1.0),
    ]:
        runs = {"ours": ours(model, cap), "SLSQP": slsqp(model, cap)}
        seconds = best_seconds(runs, rounds=5)
        print(f"{name}: ours {seconds['ours']:.3f} s; SLSQP {seconds['SLSQP']:.3f} s")
        target("largest gap in weights", np.abs(runs["ours"]() - runs["SLSQP"]()).max(), most=2e-3)
        target("SLSQP / ours", seconds["SLSQP"] / seconds["ours"], least=10)
    finish()


if __name__ == "__main__":
    main()

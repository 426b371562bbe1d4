"""An EM iteration beside hmmlearn's and dynamax's: two regimes, full covariances, float64.

Compilation is left out for both JAX libraries. Our time includes preparing the sample.
"""

import logging

import jax
import jax.numpy as jnp
import numpy as np
from dynamax.hidden_markov_model import GaussianHMM as DynamaxHMM
from hmmlearn.hmm import GaussianHMM as HmmlearnHMM
from timing import DATA, TEN_COUNTRIES, best_seconds, finish, read, target

import jaxregime as jr

jax.config.update("jax_enable_x64", True)
logging.getLogger("hmmlearn").setLevel(logging.ERROR)
ITERATIONS = 100


def ours(x, start, max_jumps):
    @jax.jit
    def run(problem, model):
        def step(model, _):
            objective, model, status = problem.step(model)
            return model, (objective, status)

        return jax.lax.scan(step, model, length=ITERATIONS)[1]

    return lambda: run(jr.JumpHMMProblem(x, max_jumps=max_jumps), start)


def hmmlearn(x, start):
    def run():
        peer = HmmlearnHMM(
            2,
            "full",
            covars_prior=0,
            n_iter=ITERATIONS,
            tol=-np.inf,
            init_params="",
            implementation="scaling",
        )
        peer.startprob_, peer.transmat_ = np.array(start.initial), np.array(start.transition)
        peer.means_, peer.covars_ = np.array(start.mean), np.array(start.cov)
        return peer.fit(x).monitor_.history[-1]

    return run


def dynamax(x, start):
    peer = DynamaxHMM(2, x.shape[1])
    params, props = peer.initialize(
        initial_probs=start.initial,
        transition_matrix=start.transition,
        emission_means=start.mean,
        emission_covariances=start.cov,
    )

    # Its own `fit_em` compiles again on each call, so its steps go in a scan as ours do.
    @jax.jit
    def run(params, batch):
        def step(carry, _):
            stats, log_likelihoods = jax.vmap(lambda x: peer.e_step(carry[0], x))(batch)
            return peer.m_step(carry[0], props, stats, carry[1]), log_likelihoods.sum()

        state = peer.initialize_m_step_state(params, props)
        return jax.lax.scan(step, (params, state), length=ITERATIONS)[1]

    batch = jnp.asarray(x)[None]
    return lambda: run(params, batch)


def main():
    ten = read(TEN_COUNTRIES).to_numpy()
    world = read(DATA / "clean" / "world34_local_weekly_logreturns.csv").to_numpy()[-1038:]
    for x in (100 * ten, 100 * np.tile(ten, (10, 1)), 100 * world):
        mean, cov = np.tile(x.mean(0), (2, 1)), np.cov(x.T) * np.array([0.5, 2])[:, None, None]
        chain = [0.5, 0.5], [[0.95, 0.05], [0.1, 0.9]]
        gaussian = jr.JumpHMM(*chain, mean, cov)
        jumpy = jr.JumpHMM(*chain, mean, cov / 2, [0.2, 0.2], -mean, 2 * cov)
        runs = {
            "jumps": ours(x, jumpy, 11),
            "no jumps": ours(x, gaussian, 0),
            "dynamax": dynamax(x, gaussian),
            "hmmlearn": hmmlearn(x, gaussian),
        }
        np.testing.assert_allclose(runs["no jumps"]()[0][-1], runs["hmmlearn"](), rtol=1e-9)
        us = {name: 1e6 * t / ITERATIONS for name, t in best_seconds(runs, rounds=5).items()}
        print(
            f"{x.shape[1]} assets, {len(x)} periods:", *(f"{k} {v:.0f} µs;" for k, v in us.items())
        )
        target("hmmlearn / no jumps", us["hmmlearn"] / us["no jumps"], least=8)
        target("dynamax / no jumps", us["dynamax"] / us["no jumps"], least=2)
        target("hmmlearn / jumps", us["hmmlearn"] / us["jumps"], least=4)
    finish()


if __name__ == "__main__":
    main()

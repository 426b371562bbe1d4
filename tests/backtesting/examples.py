"""Small models of two assets' weekly returns, and a counter of compilations."""

import contextlib

import jax
import numpy as np

import jaxregime as jr
from tests.examples import clear_model

COV = np.array([[4e-4, 2e-4], [2e-4, 5e-4]])


def gjr():
    weights = {"reaction": [0.04, 0.08], "leverage": [0.12, 0.05], "memory": [0.85, 0.83]}
    return jr.GJR(
        mean=[1e-3, 2e-3], intercept=[2e-5, 3e-5], initial_variance=[4e-4, 5e-4], **weights
    )


def dcc():
    return jr.DCC(
        margins=gjr(), target=[[1, 0.5], [0.5, 1]], reaction=0.05, leverage=0.03, memory=0.9
    )


def mmsg():
    return jr.MMSG(
        transition=[[0.96, 0.04], [0.1, 0.9]],
        mean=[[2e-3, 3e-3], [-4e-3, -2e-3]],
        intercept=[0.03 * COV, 0.5 * COV],
        initial_cov=COV,
        reaction=[[[0.2, 0.25]], [[0.35, 0.3]]],
        memory=[[[0.93, 0.92]], [[0.85, 0.88]]],
    )


def garji():
    jumps = {"jump_rate": 0.1, "jump_mean": -0.03, "jump_std": 0.04}
    variance = {"intercept": 1e-5, "reaction": 0.04, "memory": 0.88, "initial_variance": 3e-4}
    return jr.GARJI(mean=3e-3, rate_reaction=0.2, rate_memory=0.7, **jumps, **variance)


MODELS = {"jump hmm": clear_model, "mmsg": mmsg, "dcc": dcc, "gjr": gjr, "garji": garji}


@contextlib.contextmanager
def counting_compilations():
    """Yields the list of the programs compiled, or fetched from the cache on disk."""
    names = []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)

"""Recursions of a hidden Markov chain. They take log-likelihoods and know no model.

They run in log space, so they are exact for any transition matrix and any outlier. On an
accelerator the filter and the smoother are parallel in time. They and the likelihood also take a
transition matrix for each period, which leads from it to the next.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxregime.numerics import time_parallel
from jaxregime.numerics.linalg import identity_like
from jaxregime.numerics.logspace import safe_log

Initial = Float[Array, " regime"]
Transition = Float[Array, "*time regime regime"]
ByRegime = Float[Array, "time regime"]

Found = TypeVar("Found")
Recursion = Callable[[Array, Array, Array], Found]
"""Of the first probabilities, the transitions and the log emissions, such as `filter_chain`."""


class Filtered(NamedTuple):
    """What is known of the regime from the past alone."""

    probs: ByRegime
    """P(regime at t | periods up to and including t)."""
    predicted: ByRegime
    """P(regime at t | periods before t)."""
    log_likelihoods: Float[Array, " time"]
    """log p(period t | periods before t)."""


class Smoothed(NamedTuple):
    """What is known of the regime from the whole sample."""

    probs: ByRegime
    """P(regime at t | all periods)."""


def _sweep(
    step: Callable[..., tuple[Array, Array]],
    first: Array,
    log_transition: Transition,
    *series: Array,
    reverse: bool = False,
) -> ByRegime:
    """Scan `step(carry, the period's log_transition, *its entries in series)`."""
    fixed, moving = ((), (log_transition,)) if log_transition.ndim == 3 else ((log_transition,), ())
    periods = *moving, *series
    return jax.lax.scan(lambda x, now: step(x, *fixed, *now), first, periods, reverse=reverse)[1]


def _in_parallel(transition: Transition) -> bool:
    return transition.ndim == 2 and time_parallel.suits(len(transition))


def _forward(
    initial: Initial, transition: Transition, log_emissions: ByRegime
) -> tuple[ByRegime, ByRegime, Float[Array, " time"]]:
    """The fields of `Filtered`, all as logarithms."""
    log_transition = safe_log(transition)

    def step(
        log_predicted: Array, log_transition: Array, log_emission: Array
    ) -> tuple[Array, Array]:
        log_probs = jax.nn.log_softmax(log_predicted + log_emission)
        return logsumexp(log_probs[:, None] + log_transition, axis=0), log_predicted

    if _in_parallel(log_transition):
        messages = time_parallel.log_messages(safe_log(initial), log_transition, log_emissions)
        # Rows of `transition` need not sum to 1 under `grad`, so keep their sums as the loop does.
        log_probs = jax.nn.log_softmax(messages + log_emissions)[:-1]
        moved = logsumexp(log_probs[:, :, None] + log_transition, axis=1)
        log_predicted = jnp.concatenate([safe_log(initial)[None], moved])
    else:
        log_predicted = _sweep(step, safe_log(initial), log_transition, log_emissions)
    log_joint = log_predicted + log_emissions
    return jax.nn.log_softmax(log_joint), log_predicted, logsumexp(log_joint, axis=1)


def _log_evidence(
    transition: Transition, log_emissions: ByRegime, log_predicted: ByRegime
) -> ByRegime:
    """The log of smoothed over predicted probability, which exists even where both are zero."""
    log_transition = safe_log(transition)

    def step(
        log_future: Array, log_transition: Array, log_emission: Array, log_prior: Array
    ) -> tuple[Array, Array]:
        log_evidence = log_emission + log_future
        log_evidence -= (log_prior + log_evidence).max()
        return logsumexp(log_transition + log_evidence[None], axis=1), log_evidence

    last = jnp.zeros_like(log_predicted[0])
    if _in_parallel(log_transition):
        future = time_parallel.log_messages(last, log_transition.T, log_emissions[::-1])[::-1]
        log_evidence = log_emissions - log_emissions.max(1, keepdims=True) + future
    else:
        into = jnp.roll(log_transition, 1, 0) if log_transition.ndim == 3 else log_transition
        log_evidence = _sweep(step, last, into, log_emissions, log_predicted, reverse=True)
    return log_evidence - logsumexp(log_predicted + log_evidence, axis=1, keepdims=True)


def filter_chain(initial: Initial, transition: Transition, log_emissions: ByRegime) -> Filtered:
    log_probs, log_predicted, log_likelihoods = _forward(initial, transition, log_emissions)
    return Filtered(jnp.exp(log_probs), jnp.exp(log_predicted), log_likelihoods)


def smooth_chain(initial: Initial, transition: Transition, log_emissions: ByRegime) -> Smoothed:
    log_predicted = _forward(initial, transition, log_emissions)[1]
    log_evidence = _log_evidence(transition, log_emissions, log_predicted)
    return Smoothed(jnp.exp(log_predicted + log_evidence))


@jax.custom_jvp
def log_likelihood(
    initial: Initial, transition: Transition, log_emissions: ByRegime
) -> Float[Array, ""]:
    return _forward(initial, transition, log_emissions)[2].sum()


@log_likelihood.defjvp
def _log_likelihood_jvp(
    primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    """The smoother gives the gradient faster than autodiff, and also at zero probabilities."""
    _, transition, log_emissions = primals
    log_probs, log_predicted, log_likelihoods = _forward(*primals)
    log_evidence = _log_evidence(transition, log_emissions, log_predicted)

    def finite_exp(x: Array) -> Array:
        # The slope at an impossible move that the data demands can exceed every float.
        return jnp.exp(jnp.minimum(x, jnp.log(jnp.finfo(x.dtype).max) / 2))

    moves = finite_exp(log_probs[:-1, :, None] + log_evidence[1:, None, :])
    gradients = (
        finite_exp(log_evidence[0]),
        moves.sum(0) if transition.ndim == 2 else jnp.pad(moves, ((0, 1), (0, 0), (0, 0))),
        jnp.exp(log_predicted + log_evidence),
    )
    slopes = [(g * t).sum() for g, t in zip(gradients, tangents, strict=True)]
    return log_likelihoods.sum(), jnp.stack(slopes).sum()


def viterbi(
    initial: Initial, transition: Transition, log_emissions: ByRegime
) -> Int[Array, " time"]:
    """The single most probable path of regimes, given the whole sample."""
    log_transition = safe_log(transition)

    def advance(best: Array, log_emission: Array) -> tuple[Array, Array]:
        paths = (best - best.max())[:, None] + log_transition
        return paths.max(0) + log_emission, paths.argmax(0)

    def trace_back(regime: Array, parents: Array) -> tuple[Array, Array]:
        return parents[regime], regime

    best, parents = jax.lax.scan(advance, safe_log(initial) + log_emissions[0], log_emissions[1:])
    first, rest = jax.lax.scan(trace_back, best.argmax(), parents, reverse=True)
    return jnp.concatenate([first[None], rest])


def sample_chain(
    key: PRNGKeyArray, initial: Initial, transition: Transition, steps: int
) -> Int[Array, " time"]:
    # The last row is a state before time starts, from which the chain moves to `initial`.
    bounds = jnp.cumsum(jnp.concatenate([transition, initial[None]]), axis=1)
    bounds = bounds[:, :-1] / bounds[:, -1:]

    def step(regime: Array, uniform: Array) -> tuple[Array, Array]:
        regime = (uniform >= bounds[regime]).sum(dtype=regime.dtype)
        return regime, regime

    uniforms = jax.random.uniform(key, (steps,), transition.dtype)
    return jax.lax.scan(step, jnp.asarray(len(initial)), uniforms)[1]


def stationary(initial: Initial, transition: Transition) -> Initial:
    """The long-run share of time in each regime. It depends on `initial` only if some regimes
    cannot reach each other."""

    def square(power: Array, _: None) -> tuple[Array, None]:
        power = (power[:, :, None] * power[None]).sum(1)
        return power / power.sum(1, keepdims=True), None

    # Staying put half of the time keeps the long-run shares, and removes any cycle.
    lazy = (transition + identity_like(jnp.asarray(transition))) / 2
    return (initial[:, None] * jax.lax.scan(square, lazy, length=40)[0]).sum(0)

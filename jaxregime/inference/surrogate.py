"""Sampling a posterior that has few parameters and a costly density.

NUTS takes about seven gradients for each draw. Here it runs on a surrogate instead: a Gaussian
process through a few hundred exact values and gradients. Each proposal then costs one exact value,
which gives it an importance weight, and resampling by those weights yields the exact posterior
(Andral, Douc, Marival and Robert, 2024). Uneven weights reveal a poor surrogate.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy import linalg

from jaxregime.inference import chain, nuts
from jaxregime.inference.batches import Batch
from jaxregime.inference.chain import Start, Target
from jaxregime.inference.information import Vector
from jaxregime.inference.lanes import on_every_core
from jaxregime.numerics.linalg import einsum

Points = Float[np.ndarray, "point parameter"]

_POINTS_A_ROUND, _LEAST_ROUNDS, _MOST_ROUNDS = 40, 3, 7
# Inverse temperatures. Draws that spread wider than the posterior find any tail that is too thin.
_EXPLORING, _SAMPLING = 0.7, 0.9
# Shares of the draws that count after weighting: enough to stop learning, and too few to trust.
_GOOD_EFFICIENCY, _LEAST_EFFICIENCY = 0.85, 0.5
# NUTS steps for each draw. They cost next to nothing, and leave the draws nearly independent.
_THINNING = 4
# With a few more proposals than draws, resampling seldom takes one twice.
_PROPOSALS_A_DRAW = 1.4
# In units of the squared radius at which a typical draw lies.
_SQUARED_LENGTH, _OFFSET = 4.0, 2.0
_NUGGET = 1e-6
# Far from its points the process can swing wildly, and a chain would run away.
_LOWEST_PROCESS, _HIGHEST_PROCESS = -2.5, 4.0


class Known(NamedTuple):
    """Exact values and gradients of the log-density."""

    points: Points
    values: Float[np.ndarray, " point"]
    slopes: Points


class Surrogate(NamedTuple):
    """A `Target`: the log-density of a standard normal, less an offset, times exp(a Gaussian
    process). The process is bounded, so the surrogate is a proper density with no spike."""

    centre: Float[Array, " parameter"]
    whiten: Float[Array, "parameter parameter"]
    points: Float[Array, "point parameter"]
    """Whitened, and padded so that every round shares one compilation."""
    coefficients: Float[Array, "point 1+parameter"]
    inverse_temperature: Float[Array, ""]

    def log_density(self, coordinates: Vector) -> Float[Array, ""]:
        z = einsum("ij,j->i", self.whiten, coordinates - self.centre)
        gaps, length = z - self.points, _SQUARED_LENGTH * len(z)
        kernel = jax.lax.rsqrt(1 + (gaps**2).sum(1) / length)
        slopes = kernel**3 / length * (gaps * self.coefficients[:, 1:]).sum(1)
        process = (kernel * self.coefficients[:, 0] + slopes).sum()
        process = jnp.clip(process, _LOWEST_PROCESS, _HIGHEST_PROCESS)
        return -self.inverse_temperature * (_OFFSET * len(z) + (z**2).sum()) * jnp.exp(process) / 2


def sample(
    key: PRNGKeyArray,
    start: Start,
    schedule: nuts.Schedule,
    report: Callable[[int], None] = lambda done: None,
) -> nuts.Chains:
    """As `nuts.sample`, from a `start` at the mode. If the surrogate proves poor, NUTS runs on the
    exact density after all."""
    keys = jax.random.split(key, _MOST_ROUNDS + 3)
    rng = np.random.default_rng(np.asarray(jax.random.key_data(keys[-1])))
    known, widened = _explore(keys, rng, start, schedule)
    surrogate = _fit(known, widened, _SAMPLING)
    more = schedule._replace(draws=round(_PROPOSALS_A_DRAW * schedule.draws))
    drawn = _draw(keys[-2], surrogate, widened, more)
    points = drawn.coordinates.reshape(-1, len(start.root))
    steps = (schedule.warmup + schedule.draws) / len(points)
    exact = log_densities(start.target, points, lambda done: report(int(done * steps)))
    weights = _weights(exact, surrogate, points)
    if not (efficiency := _efficiency(weights)) >= _LEAST_EFFICIENCY:
        return nuts.sample(keys[-3], [start], schedule, report)[0]
    by_chain = weights.reshape(schedule.chains, -1)
    kept = np.array([_resample(rng, each, schedule.draws) for each in by_chain])
    coordinates = np.take_along_axis(drawn.coordinates, kept[..., None], axis=1)
    # A proposal that diverged counts even if it is not kept.
    firsts = np.arange(schedule.draws) * more.draws // schedule.draws
    divergent = np.logical_or.reduceat(drawn.divergent, firsts, axis=1)
    gradients = np.full(kept.shape, len(known.points) / kept.size)
    return nuts.Chains(coordinates, divergent, gradients, efficiency=efficiency)


def log_densities(
    target: Target, points: Points, report: Callable[[int], None] = lambda done: None
) -> Float[np.ndarray, " point"]:
    return Batch(_log_density, target, points).run(report)


def _log_density(target: Target, coordinates: Vector) -> Float[Array, ""]:
    return target.log_density(coordinates)


def _explore(
    keys: PRNGKeyArray, rng: np.random.Generator, start: Start, schedule: nuts.Schedule
) -> tuple[Known, Start]:
    """Add exact points where the surrogate goes, until it foretells them. The start follows."""
    positions = rng.normal(size=(_POINTS_A_ROUND, len(start.root))) / np.sqrt(_EXPLORING)
    positions[0] = 0
    known = _evaluate(start, np.asarray(start.centre) + positions @ np.asarray(start.root).T)
    short = schedule._replace(warmup=20, draws=-(-3 * _POINTS_A_ROUND // schedule.chains))
    for done in range(1, _MOST_ROUNDS):
        surrogate = _fit(known, start, _EXPLORING)
        points = _draw(keys[done], surrogate, start, short).coordinates
        points = points.reshape(-1, len(start.root))
        new = _evaluate(start, np.unique(points[::3][:_POINTS_A_ROUND], axis=0))
        known = Known(*map(np.concatenate, zip(known, new, strict=True)))
        start = _widened(start, points)
        weights = _weights(_EXPLORING * new.values, surrogate, new.points)
        if done + 1 >= _LEAST_ROUNDS and _efficiency(weights) > _GOOD_EFFICIENCY:
            break
    return known, start


def _widened(start: Start, points: Points) -> Start:
    """Halfway to the variances of tempered draws along its axes. The curvature at the mode misses
    a long tail, and the draws are too few to give the correlations."""
    root = np.asarray(start.root)
    positions = np.linalg.solve(root, (points - np.asarray(start.centre)).T)
    variances = _EXPLORING * np.square(positions).mean(1)
    return start._replace(root=jnp.asarray(root * np.sqrt((1 + variances) / 2)))


def _evaluate(start: Start, points: Points) -> Known:
    def one(point: np.ndarray) -> tuple[Array, Array]:
        return chain.evaluate(start._replace(centre=jnp.asarray(point)), np.zeros_like(point))

    values, slopes = map(np.array, zip(*on_every_core(one, points), strict=True))
    finite = np.isfinite(values) & np.isfinite(slopes).all(1)
    return Known(points[finite], values[finite], slopes[finite] @ np.linalg.inv(start.root))


def _fit(known: Known, start: Start, inverse_temperature: float) -> Surrogate:
    """Interpolate values and gradients, with the kernel (1 + distance² / length)^(−½)."""
    (count, size), whiten = known.points.shape, np.linalg.inv(start.root)
    z, length = (known.points - np.asarray(start.centre)) @ whiten.T, _SQUARED_LENGTH * size
    depth = _OFFSET * size + 2 * (known.values.max(initial=-np.inf) - known.values[:, None])
    normal = _OFFSET * size + np.square(z).sum(1, keepdims=True)
    slopes = -2 * (known.slopes @ np.asarray(start.root) / depth + z / normal)
    observed = np.hstack([np.log(depth / normal), slopes])

    gaps = (z[:, None] - z) / length
    kernel = (1 + length * np.square(gaps).sum(2, keepdims=True)) ** -0.5
    cov = np.empty((count, count, 1 + size, 1 + size))
    cov[..., 0, :1], cov[..., 0, 1:], cov[..., 1:, 0] = (
        kernel,
        kernel**3 * gaps,
        -(kernel**3) * gaps,
    )
    cov[..., 1:, 1:] = (-3 * kernel**5 * gaps)[..., None] * gaps[:, :, None]
    cov[..., 1:, 1:] += (kernel**3 / length)[..., None] * np.eye(size)
    cov = cov.swapaxes(1, 2).reshape(observed.size, observed.size)
    cov[np.diag_indices_from(cov)] *= 1 + _NUGGET
    coefficients = linalg.cho_solve(linalg.cho_factor(cov, overwrite_a=True), observed.ravel())

    padding = (0, _MOST_ROUNDS * _POINTS_A_ROUND - count), (0, 0)
    padded = np.pad(z, padding), np.pad(coefficients.reshape(observed.shape), padding)
    fields = start.centre, whiten, *padded, np.array(inverse_temperature)
    return Surrogate(*map(jnp.asarray, fields))


def _draw(
    key: PRNGKeyArray, surrogate: Surrogate, start: Start, schedule: nuts.Schedule
) -> nuts.Chains:
    thinned = schedule._replace(thinning=_THINNING)
    return nuts.sample(key, [start._replace(target=surrogate)], thinned)[0]


def _weights(exact: np.ndarray, surrogate: Surrogate, points: Points) -> np.ndarray:
    logs = np.nan_to_num(exact, nan=-np.inf) - log_densities(surrogate, points)
    return np.exp(logs - logs.max(initial=-np.inf))


def _efficiency(weights: np.ndarray) -> float:
    """Kish's effective sample size, as a share of the draws."""
    return float(weights.sum() ** 2 / np.square(weights).sum() / len(weights))


def _resample(rng: np.random.Generator, weights: np.ndarray, count: int) -> np.ndarray:
    """Systematically, and in order. Copies of a draw stay together, where the effective sample size
    counts them as one."""
    shares = np.cumsum(weights)
    return np.searchsorted(shares / shares[-1], (np.arange(count) + rng.random()) / count)

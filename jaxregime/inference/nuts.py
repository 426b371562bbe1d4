"""NUTS for any log-density on unconstrained coordinates, with or without latent paths."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.window_adaptation import build_schedule
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxregime.inference import chain
from jaxregime.inference.chain import Chain, Start, Target
from jaxregime.inference.information import Vector, jacobian
from jaxregime.inference.lanes import Lanes, T, pick, stack
from jaxregime.numerics.backend import ONE_CORE
from jaxregime.numerics.linalg import symmetrize

THINNED_PATHS = 200


class Schedule(NamedTuple):
    chains: int
    warmup: int
    draws: int
    target_acceptance: float = 0.85
    max_doublings: int = 8
    thinning: int = 1
    """Trajectories in each step, of which the last is recorded."""


class Chains(NamedTuple):
    coordinates: Float[np.ndarray, "chain draw parameter"]
    divergent: Bool[np.ndarray, "chain draw"]
    gradients: Int[np.ndarray, "chain draw"]
    averaged: dict[str, np.ndarray] | None = None
    """The mean over all draws of the results by period, which `PathTarget.refresh` gives."""
    thinned: np.ndarray | None = None
    """The volatility at about `THINNED_PATHS` draws, along a first axis."""
    efficiency: float | None = None
    """If the draws came from a surrogate, the share of them that counts after weighting."""


def sample(
    key: PRNGKeyArray,
    starts: Sequence[Start],
    schedule: Schedule,
    report: Callable[[int], None] = lambda done: None,
    vectorize: bool | None = None,
) -> list[Chains]:
    """Draw from each of `starts`, whose targets have the same shapes and so compile once.

    `report` is given the steps taken so far by the average chain, warm-up included. With
    `vectorize`, all chains are vmapped; without, each runs by itself on the next free core. The
    default is the first on an accelerator and the second on a CPU, where it is the faster.
    """
    keys = jax.random.split(key, len(starts) * schedule.chains)
    chains = [chain.begin(key, starts[i // schedule.chains]) for i, key in enumerate(keys)]
    lanes = Lanes(chains, report, vectorize)
    settings = schedule.target_acceptance, schedule.max_doublings, schedule.thinning

    every = -(-schedule.chains * schedule.draws // THINNED_PATHS)
    summaries = [_PathSummary(every) for _ in chains]

    def run(steps: int, adapting: bool) -> list[chain.Record]:
        """Each target's records, by (chain, step)."""

        def step(group: Chain) -> tuple[Chain, tuple]:
            group, found = _refresh(group) if starts[0].latent else (group, None)
            group, record = _step(group, adapting, *settings)
            return group, (record, None if adapting else found)

        def visit(records: tuple, lane: int) -> chain.Record:
            if records[1]:
                summaries[lane].add(records[1])
            return records[0]

        return [
            stack(each, np) for each in _by_target(lanes.run(step, steps, visit), schedule.chains)
        ]

    if starts[0].latent:
        lanes.compile(_refresh, lambda group: _step(group, True, *settings))
    for steps, learns_metric in _windows(schedule.warmup):
        records = run(steps, adapting=True)
        groups = _by_target(lanes.each, schedule.chains)
        lanes.each = [
            retuned
            for group, record in zip(groups, records, strict=True)
            for retuned in chain.retune(group, record if learns_metric else None)
        ]

    records = run(schedule.draws, adapting=False)
    return [
        Chains._make((*record[:3], *_PathSummary.pool(each), None))
        for record, each in zip(records, _by_target(summaries, schedule.chains), strict=True)
    ]


def start_at_mode(target: Target, mode: Vector) -> Start:
    """For a target without latent paths, whose coordinates have a prior spread of about 1."""
    return Start(target, mode, _inverse_root_curvature(target, mode))


@jax.jit
def mixing(draws: Float[Array, "chain draw parameter"]) -> tuple[Array, Array]:
    """Each parameter's rank-normalised split R-hat and bulk effective sample size."""
    return blackjax.diagnostics.rhat(draws), blackjax.diagnostics.ess_bulk(draws)


@jax.jit
def _inverse_root_curvature(target: Target, centre: Vector) -> Array:
    curvatures, axes = jnp.linalg.eigh(-symmetrize(jacobian(jax.grad(target.log_density), centre)))
    # Away from the mode, a direction can be flat or curve upward. The prior bounds its spread.
    return axes * jax.lax.rsqrt(jnp.maximum(jnp.abs(curvatures), 1))


@jax.jit(compiler_options=ONE_CORE)
def _refresh(group: Chain) -> tuple[Chain, dict[str, Array]]:
    return Lanes.map(chain.refresh, group)


@jax.jit(static_argnums=(3, 4), compiler_options=ONE_CORE)
def _step(
    group: Chain, adapting: Array, acceptance: float, doublings: int, thinning: int
) -> tuple[Chain, chain.Record]:
    def trajectory(state: Chain, _: None = None) -> tuple[Chain, chain.Record]:
        return chain.step(state, adapting, acceptance, doublings)

    def several(state: Chain) -> tuple[Chain, chain.Record]:
        state, records = jax.lax.scan(trajectory, state, length=thinning)
        return state, pick(records, -1)._replace(divergent=records.divergent.any())

    return Lanes.map(trajectory if thinning == 1 else several, group)


def _windows(warmup: int) -> list[tuple[int, bool]]:
    """Stan's windows: the length of each, and whether the metric is learnt from it."""
    stages = np.asarray(build_schedule(warmup, warmup // 8, warmup // 4, warmup // 10))
    slow, window_ends = stages.T.astype(bool)
    ends = np.flatnonzero(window_ends | np.diff(slow, append=~slow[-1]))
    lengths = np.diff(ends, prepend=-1)
    return [(int(length), bool(slow[end])) for length, end in zip(lengths, ends, strict=True)]


def _by_target(items: list[T], chains: int) -> list[list[T]]:
    return [items[first : first + chains] for first in range(0, len(items), chains)]


class _PathSummary:
    """One chain's running total and thinned paths, so that memory stays flat in the draws."""

    def __init__(self, every: int) -> None:
        self.every, self.count, self.total, self.kept = every, 0, None, []

    def add(self, found: dict[str, np.ndarray]) -> None:
        self.total = jax.tree.map(np.add, self.total, found) if self.count else found
        if self.count % self.every == 0:
            self.kept.append(found["volatility"])
        self.count += 1

    @staticmethod
    def pool(summaries: list["_PathSummary"]) -> tuple[dict | None, np.ndarray | None]:
        if not (count := sum(summary.count for summary in summaries)):
            return None, None
        mean = jax.tree.map(lambda *totals: sum(totals) / count, *(s.total for s in summaries))
        return mean, stack([paths for summary in summaries for paths in summary.kept], np)

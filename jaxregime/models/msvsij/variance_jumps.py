"""Metropolis moves that add, remove, shift and resize the jumps in MSVSIJ's variances.

With the path held, a jump could hardly change. So each move also bends the path: down before the
jump and up after it, fading to nothing at the ends of a window. Windows do not overlap, so all of
them are moved at once, and each is accepted by itself.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.models.msvsij.steering import Returns
from jaxregime.models.variance import ByPeriod, Variance
from jaxregime.numerics.linalg import einsum, invert

Levels = Float[Array, "asset time+1"]

_WINDOW, _SWEEPS = 96, 16
# Of the moves, so many add a jump, and as many remove one. The rest shift and resize one.
_BIRTHS = 0.3
_SHIFT, _RESIZE = 2.5, 0.4
# The calm before a jump and the storm after it are read from the guess so many periods off.
_LAG = 10


class Path(NamedTuple):
    levels: Levels
    """The variances before they are softened. The last follows the sample."""
    jumps: ByPeriod

    def shocks(self, variance: Variance, returns: Returns) -> tuple[Array, Array, Array]:
        """V, ε and ξ."""
        variances = variance.soften(self.levels[:, :-1])
        surprise = self.levels[:, 1:] - variance.pulled(variances) - self.jumps
        scale = jax.lax.rsqrt(variances) / variance.volatility
        return variances, returns.shocks(variances), surprise * scale


def move(
    key: PRNGKeyArray,
    variance: Variance,
    correlation: Array,
    returns: Returns,
    guess: ByPeriod,
    path: Path,
) -> Path:
    """Each asset in turn, given the shocks of the others. `guess` is at the variances."""
    precision, n = invert(correlation)[0], len(guess)

    def of_asset(path: Path, step: tuple[Array, PRNGKeyArray]) -> tuple[Path, None]:
        asset, pair = step[0], step[0] + jnp.array([0, n])
        own = precision[pair[:, None], pair]
        shocks = jnp.concatenate(path.shocks(variance, returns)[1:])
        pulls = einsum("ij,jt->it", precision[pair].at[:, pair].set(0), shocks)
        alone = jax.tree.map(lambda x: x[asset], (variance, returns, guess, path))
        moved = _move_one(step[1], own, pulls, *alone)
        return jax.tree.map(lambda whole, row: whole.at[asset].set(row), path, moved), None

    return jax.lax.scan(of_asset, path, (jnp.arange(n), jax.random.split(key, n)))[0]


def _move_one(
    key: PRNGKeyArray,
    precision: Float[Array, "2 2"],
    pulls: Float[Array, "2 time"],
    variance: Variance,
    returns: Returns,
    guess: Array,
    path: Path,
) -> Path:
    periods, dtype = len(guess), guess.dtype
    width = min(_WINDOW, periods)
    count, places = periods // width + 2, jnp.arange(width)
    offset_key, uniform_key, normal_key = jax.random.split(key, 3)
    offset = jax.random.randint(offset_key, (), 0, width)
    dates = (width * jnp.arange(count) - offset)[:, None] + jnp.arange(width + 1)
    inside = (dates[:, :-1] >= 0) & (dates[:, :-1] < periods)

    def windows(series: Array, lag: int = 0) -> Array:
        return series[..., jnp.clip(dates[:, :-1] + lag, 0, periods - 1)]

    pulls, returns = windows(pulls), jax.tree.map(windows, returns)
    # A path bends the more easily, the higher it is.
    softness = (windows(guess, _LAG) / windows(guess, -_LAG)) ** 1.5
    before, after = _tapers(variance, width)
    share_before = before.sum(1) / (before.sum(1) + softness * after.sum(1) + 1e-9)

    def bend(place: Array, size: Array) -> Array:
        share = jnp.take_along_axis(share_before, place, 1)
        shape = (1 - share) * after[place[:, 0]] - share * before[place[:, 0]]
        return jnp.where(dates > 0, size * shape, 0)

    def log_density(path: Path) -> Float[Array, "window 1"]:
        variances, first, second = path.shocks(variance, returns)
        terms = first * (precision[0, 0] * first + 2 * (precision[0, 1] * second + pulls[0]))
        terms += second * (precision[1, 1] * second + 2 * pulls[1])
        terms += (1 + returns.observed) * jnp.log(variances) + 2 * path.jumps / variance.jump_mean
        return jnp.where(inside, terms, 0).sum(1, keepdims=True) / -2

    def sweep(state: tuple[Path, Array], draws: tuple[Array, Array]) -> tuple[tuple, None]:
        (path, value), ((kind, choice, fresh, accept), (shift, resize)) = state, draws
        birth, death = kind < _BIRTHS, kind > 1 - _BIRTHS
        ranks = jnp.cumsum(path.jumps > 0, 1, dtype)
        present = ranks[:, -1:]
        old = jnp.minimum((ranks <= choice * present).sum(1, keepdims=True), width - 1)
        removed = jnp.where(birth, 0, jnp.take_along_axis(path.jumps, old, 1))
        new = jnp.where(birth, choice * width, old + jnp.round(_SHIFT * shift)).astype(int)
        resized = removed * jnp.exp(_RESIZE * fresh * resize)
        added = jnp.where(birth, -variance.jump_mean * jnp.log1p(-fresh), ~death * resized)

        rest = jnp.where(~birth & (places == old), 0, path.jumps)
        free = ((places == new) & inside & (rest == 0)).any(1, keepdims=True)
        levels = path.levels + bend(jnp.clip(new, 0, width - 1), added) - bend(old, removed)
        proposal = Path(levels, rest + (places == new) * added)
        # A new jump's size comes from its prior, which then cancels.
        odds = jnp.log(width * variance.jump_rate / (1 - variance.jump_rate) / (present + birth))
        born = odds + (added + removed) / variance.jump_mean
        ratio = jnp.where(birth, born, jnp.where(death, -born, _RESIZE * fresh * resize))
        proposed = log_density(proposal)
        possible = (birth | (present > 0)) & (death | free)
        taken = possible & (proposed - value + ratio > jnp.log(accept))
        return jax.tree.map(lambda a, b: jnp.where(taken, a, b), (proposal, proposed), state), None

    first = Path(path.levels[jnp.clip(dates, 0, periods)], inside * windows(path.jumps))
    uniforms = jax.random.uniform(uniform_key, (_SWEEPS, 4, count, 1), dtype)
    normals = jax.random.normal(normal_key, (_SWEEPS, 2, count, 1), dtype)
    last = jax.lax.scan(sweep, (first, log_density(first)), (uniforms, normals))[0][0]
    return jax.tree.map(
        lambda new, old: jax.lax.dynamic_slice_in_dim(new[:, :width].ravel(), offset, len(old)),
        last,
        path,
    )


def _tapers(variance: Variance, width: int) -> tuple[Array, Array]:
    """By (the jump's period, level): 1 on either side of the jump, fading toward the ends."""
    # About how fast the returns let a variance forget a disturbance.
    rate = jnp.sqrt(variance.reversion**2 + variance.volatility**2 / (3 * variance.long_run))
    jump, level = jnp.arange(width)[:, None], jnp.arange(width + 1)

    def taper(distance: Array, room: Array) -> Array:
        fading = jnp.exp(-rate * jnp.abs(distance)) * (1 - (distance / jnp.maximum(room, 1)) ** 2)
        return jnp.where((distance >= 0) & (distance < room), fading, 0)

    return taper(jump - level, jump), taper(level - jump - 1, width - jump - 1)

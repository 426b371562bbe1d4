"""The likelihood of GARJI, in coordinates free of constraints and of units."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxregime.models.garji.model import GARJI
from jaxregime.models.gjr.likelihood import COLLAPSED, FLOOR, early_variance
from jaxregime.numerics.angles import nearest_edge, to_angles, to_shares
from jaxregime.numerics.arrays import Vector
from jaxregime.numerics.layout import Layout, join, length, split
from jaxregime.numerics.padding import Mask, masked, masked_count, masked_mean, masked_std
from jaxregime.numerics.status import Status

_ROOTS = ("intercept", "reaction", "memory", "jump_rate", "jump_std")
_MOST_TRUNCATION = 1e-6
# Of a jump's effect on the log of the reaction. Unbounded, it often runs off to minus infinity.
_MOST_FEEDBACK = 10.0


class GARJILikelihood(eqx.Module):
    """Variances and the rate are squares. Two angles split 1 into γ, ρ − γ and 1 − ρ."""

    returns: Float[Array, "time 1"]
    autoregression: int = eqx.field(static=True, default=0)
    feedback: bool = eqx.field(static=True, default=False)
    max_jumps: int = eqx.field(static=True, default=20)
    mask: Mask = None

    @property
    def _level(self) -> Float[Array, ""]:
        return masked_mean(self.returns, self.mask)[0]

    @property
    def _scale(self) -> Float[Array, ""]:
        return masked_std(self.returns, self.mask)[0]

    @property
    def _layout(self) -> Layout:
        scalars: Layout = dict.fromkeys(("mean", "jump_mean", *_ROOTS), ())
        feedback = {"fall": (int(self.feedback),), "jump_feedback": (2 * self.feedback,)}
        return {**scalars, "rate": (2,), "autoregression": (self.autoregression,), **feedback}

    @property
    def size(self) -> int:
        return length(self._layout)

    def model(self, coordinates: Vector) -> GARJI:
        free, scale = split(self._layout, coordinates), self._scale
        reaction, rest, _ = to_shares(free["rate"])
        feedback = None
        if self.feedback:
            on_rise, on_fall = _MOST_FEEDBACK * jnp.sin(free["jump_feedback"])
            feedback = jnp.stack([on_rise, free["fall"][0], on_fall - on_rise])
        return GARJI(
            mean=self._level + scale * free["mean"],
            autoregression=free["autoregression"],
            intercept=scale**2 * (free["intercept"] ** 2 + FLOOR),
            reaction=free["reaction"] ** 2,
            memory=free["memory"] ** 2,
            feedback=feedback,
            jump_rate=free["jump_rate"] ** 2,
            rate_reaction=reaction,
            rate_memory=reaction + rest,
            jump_mean=scale * free["jump_mean"],
            jump_std=scale * jnp.abs(free["jump_std"]),
            initial_variance=early_variance(self.returns, self.mask)[0],
            max_jumps=self.max_jumps,
        )

    def encode(self, model: GARJI) -> Vector:
        scale, reaction, memory = self._scale, model.rate_reaction, model.rate_memory
        per_jump = jnp.cumsum(model.feedback[::2]) / _MOST_FEEDBACK
        return join(
            self._layout,
            mean=(model.mean - self._level) / scale,
            autoregression=model.autoregression,
            intercept=jnp.sqrt(jnp.maximum(model.intercept / scale**2 - FLOOR, 0)),
            reaction=jnp.sqrt(model.reaction),
            memory=jnp.sqrt(model.memory),
            fall=model.feedback[1],
            jump_feedback=jnp.arcsin(jnp.clip(per_jump, -1, 1))[: 2 * self.feedback],
            jump_rate=jnp.sqrt(model.jump_rate),
            rate=to_angles(jnp.stack([reaction, memory - reaction, 1 - memory])),
            jump_mean=model.jump_mean / scale,
            jump_std=model.jump_std / scale,
        )

    def start(self, key: PRNGKeyArray) -> Vector:
        """Jumps from rare and large to frequent and small, with a quarter of the variance."""
        draws = jax.random.uniform(key, (4,), self.returns.dtype)
        rate, memory = 0.02 * 15 ** draws[0], 0.5 + 0.48 * draws[1]
        reaction, size = (0.1 + 0.4 * draws[2]) * memory, jnp.sqrt(0.25 / rate)
        return join(
            self._layout,
            intercept=0.02**0.5,
            reaction=0.04**0.5,
            memory=0.92**0.5,
            jump_rate=jnp.sqrt(rate),
            rate=to_angles(jnp.stack([reaction, memory - reaction, 1 - memory])),
            jump_mean=-0.5 * draws[3] * size,
            jump_std=size,
        )

    def log_likelihoods(self, coordinates: Vector) -> Float[Array, " time"]:
        return masked(self.model(coordinates).filter(self.returns).log_likelihoods, self.mask)

    def objective(self, coordinates: Vector) -> Float[Array, ""]:
        return self.log_likelihoods(coordinates).sum()

    def metric(self, coordinates: Vector) -> Float[Array, "coordinate coordinate"]:
        garch = {"mean": 1.0, "autoregression": 1.0, "intercept": 0.3, "reaction": 1.0}
        guess = join(self._layout, 50.0, **garch, memory=0.1, jump_rate=10.0, fall=300.0)
        return jnp.diag(guess.astype(coordinates.dtype)) / masked_count(self.returns, self.mask)

    def edges(self, coordinates: Vector) -> Vector:
        free = split(self._layout, coordinates)
        return join(
            self._layout,
            jnp.inf,
            rate=nearest_edge(free["rate"]),
            jump_feedback=(jnp.floor(free["jump_feedback"] / jnp.pi) + 0.5) * jnp.pi,
            **dict.fromkeys(_ROOTS, 0.0),
        )

    def status(self, coordinates: Vector) -> Int[Array, ""]:
        filtered = self.model(coordinates).filter(self.returns)
        collapsed = masked(filtered.variances < 100 * COLLAPSED * self._scale**2, self.mask).any()
        return jnp.select(
            [collapsed, masked(filtered.truncation, self.mask).max() > _MOST_TRUNCATION],
            [Status.COLLAPSED_REGIME, Status.JUMP_LIMIT],
            Status.CONVERGED,
        )

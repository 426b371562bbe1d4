"""The hidden paths, in coordinates that NUTS can cross quickly.

The returns pin down a log variance's slow swings, and say almost nothing of its quick ones. So
neither the path nor its innovations are free of the parameters. Here the coordinates are instead
the innovations of the path's *posterior* in a linear, Gaussian approximation to the model. They are
near a standard normal whatever the parameters. The map is one to one and its Jacobian is counted,
so a poor approximation costs only time.
"""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.models.factor_sv.factors import BySource
from jaxregime.models.factor_sv.model import FactorSV
from jaxregime.models.factor_sv.pilot import Pilot
from jaxregime.numerics.arrays import Vector
from jaxregime.numerics.recurrence import delay, recur

_USUAL_DOF = 12.0


class GuidedPaths(eqx.Module):
    """A `targets.Latent`. In the approximation, each period shows `readings` of the log variances
    with the precision `information`, and ε is near `shocks`."""

    x: Float[Array, "asset time"]
    readings: BySource
    information: Float[Array, "source 1"]
    shocks: BySource
    revealed: Float[Array, "source 1"]
    """The part of ε's variance that `shocks` has."""
    noise_squares: Float[Array, " time"]
    noise_count: Float[Array, " time"]

    @classmethod
    def of(cls, x: Float[Array, "asset time"], pilot: Pilot) -> "GuidedPaths":
        n = len(x)
        squares, count = (pilot.shocks[:n] ** 2).sum(0), pilot.shares[:n].sum(0)
        # The pilot has no λ, so take a guess at it out of the noise.
        mixing = (_USUAL_DOF + count) / (_USUAL_DOF - 2 + squares)
        shocks = jnp.clip(pilot.shocks.at[:n].multiply(jnp.sqrt(mixing)), -4, 4)
        information = jnp.maximum((pilot.shares**2).mean(1, keepdims=True) / 2, 1e-3)
        # One step of Fisher scoring from the pilot.
        readings = pilot.log_variances + (shocks**2 - pilot.shares) / (2 * information)
        revealed = pilot.shares.mean(1, keepdims=True)
        return cls(x, readings, information, shocks, revealed, squares, count)

    @property
    def size(self) -> int:
        return self.readings.size + self.x.shape[1]

    def log_density(self, model: FactorSV, latent: Vector) -> Float[Array, ""]:
        alpha, log_mixing, log_jacobian = self.unfold(model, latent)
        return model._log_joint(self.x, alpha, log_mixing) + log_jacobian

    def refresh(
        self, key: Array, model: FactorSV, latent: Vector
    ) -> tuple[Self, Vector, dict[str, Array]]:
        return self, latent, {"volatility": model._volatility(self.unfold(model, latent)[0]).T}

    def unfold(self, model: FactorSV, latent: Vector) -> tuple[BySource, Array, Float[Array, ""]]:
        """α, log λ, and the log-determinant of the map to them."""
        periods = self.x.shape[1]
        scores = latent.reshape(-1, periods)
        fields = model.scale, model.persistence, model.vol_of_log_variance, model.leverage
        scale, persistence, vol, leverage = (field[:, None] for field in fields)

        # The approximate posterior's precision is tridiagonal. Eliminating it from the last period
        # back, the pivots settle at once to a constant, except for the first period's.
        stiffness = 1 / (vol**2 * (1 - self.revealed * leverage**2))
        middle = (1 + persistence**2) * stiffness + self.information
        beside = persistence * stiffness
        pivot = (middle + jnp.sqrt((middle - 2 * beside) * (middle + 2 * beside))) / 2
        first = pivot - stiffness + (1 - persistence**2) / vol**2
        spread = jnp.where(jnp.arange(periods) == 0, first**-0.5, pivot**-0.5)

        pushes = stiffness * vol * leverage * self.shocks.at[:, -1].set(0)
        pull = self.information * (self.readings - 2 * jnp.log(scale))
        pull += delay(pushes, 1) - persistence * pushes
        memory = (beside / pivot).T
        pull = recur(memory, pull[:, ::-1])[:, ::-1]
        alpha = recur(memory, spread * (spread * pull + scores[:-1]))

        mode, width = model._mixing_guess(self.noise_squares, self.noise_count)
        log_det = jnp.log(width).sum() - (jnp.log(first) + (periods - 1) * jnp.log(pivot)).sum() / 2
        return alpha, mode + width * scores[-1], log_det

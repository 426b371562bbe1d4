"""DCC-GARCH: its parameters, and what follows from them."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.models.dcc import correlation
from jaxregime.models.dcc.correlation import Recursion, pair_weights
from jaxregime.models.gjr import model as gjr
from jaxregime.numerics import linalg
from jaxregime.numerics.arrays import Numbers, Returns, Row, as_floats, check_shapes
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.elliptical import EllipticalMixture
from jaxregime.numerics.gaps import by_gaps
from jaxregime.numerics.vech import unvech, vech
from jaxregime.process.contract import Span, forecast_jit
from jaxregime.process.mixtures import MixtureProcess

State = tuple[gjr.State, correlation.State]


class Simulation(NamedTuple):
    returns: Float[Array, "time asset"]
    covariances: Float[Array, "time asset asset"]


class DCC(MixtureProcess[State]):
    """GJR-GARCH margins, joined by a correlation that follows its own GARCH equation.

    With z the margins' standardised residuals and n = min(z, 0), z[t] has the correlation of

        Q[t] = Q̄ + Σ Aₗ ∘ (z z′[t−l] − Q̄) + Σ Gₗ ∘ (n n′[t−l] − N̄) + Σ Bₗ ∘ (Q[t−l] − Q̄).

    `target` is Q̄ and `leverage_target` is N̄; every bracket is zero before the sample. `reaction`,
    `leverage` and `memory` give A, G and B. With shape (lag,) they are the numbers of asymmetric
    DCC. With shape (lag, asset) they are the diagonals of AG-DCC, so that A = a a′. Leave all three
    out for constant correlation. NaN entries of the returns are integrated out of the density, and
    enter Q as expectations. Every method works under `jit`, `vmap` and `grad`.
    """

    margins: gjr.GJR
    """The GJR-GARCH model of each asset's mean and variance."""
    target: Float[Array, "asset asset"]
    """Q̄, the long-run mean of the products of the standardised residuals."""
    leverage_target: Float[Array, "asset asset"]
    """N̄, the long-run mean of the products of their negative parts."""
    reaction: Float[Array, "lag *asset"]
    """The weights of past products of residuals, which give A."""
    leverage: Float[Array, "lag *asset"]
    """The weights of past products of negative residuals, which give G."""
    memory: Float[Array, "lag *asset"]
    """The weights of past values of Q, which give B."""
    dof: Float[Array, ""] | None = None
    """The degrees of freedom of the residuals' joint Student's t law. None makes them Gaussian."""

    def __init__(
        self,
        *,
        margins: gjr.GJR,
        target: Numbers,
        reaction: Numbers | None = None,
        leverage: Numbers | None = None,
        memory: Numbers | None = None,
        leverage_target: Numbers | None = None,
        dof: Numbers | None = None,
    ) -> None:
        """`leverage_target` defaults to its value for elliptical residuals with the target."""
        if margins.dof is not None:
            raise InputError("The assets share one t law, so give `dof` to DCC, not its `margins`.")
        self.margins = margins
        self.target = as_floats(target, margins.mean)[0]
        n, dtype = self.assets, self.target.dtype
        self.dof = None if dof is None else jnp.asarray(dof, dtype)
        check_shapes(self, target=(n, n))
        if leverage_target is None:
            leverage_target = _gaussian_negative_products(self.target)
        self.leverage_target = jnp.asarray(leverage_target, dtype)
        check_shapes(self, leverage_target=(n, n))
        batch = self.target.shape[:-2]
        for name, value in {"reaction": reaction, "leverage": leverage, "memory": memory}.items():
            value = jnp.zeros((*batch, 0)) if value is None else value
            value = jnp.atleast_1d(jnp.asarray(value, dtype))
            if value.shape[len(batch) + 1 :] not in ((), (n,)):
                raise InputError(f"`{name}` must have shape (lag,) or (lag, {n}): {value.shape}.")
            setattr(self, name, value)

    @property
    def assets(self) -> int:
        return self.margins.assets

    def filter(self, x: Returns) -> gjr.Filtered:
        """Each period's variances from the past alone, and its joint log-likelihood."""
        return by_gaps(self._filter, self._rows(x))

    def correlations(self, x: Returns) -> Float[Array, "time asset asset"]:
        """The correlation of each period's returns, given the periods before it."""
        return by_gaps(self._correlations, self._rows(x))

    def covariances(self, x: Returns) -> Float[Array, "time asset asset"]:
        """The covariance of each period's returns, given the periods before it."""
        return self.correlations(x) * linalg.outer(jnp.sqrt(self.margins.filter(x).variances))

    @forecast_jit
    def simulate(self, key: PRNGKeyArray, steps: int) -> Simulation:
        drawn = self._path(key, steps)[0]
        return Simulation(drawn.value, drawn.cov)

    @functools.partial(quick_jit, static_argnums=2)
    def _filter(self, x: Array, gappy: bool) -> gjr.Filtered:
        margins = self.margins._filter(x, gappy)
        added = self._recursion().log_likelihoods(margins.residuals.T, gappy)
        return margins._replace(log_likelihoods=margins.log_likelihoods + added)

    @jax.jit(static_argnums=2)
    def _correlations(self, x: Array, gappy: bool) -> Array:
        drivers = self._recursion().drivers(self.margins._filter(x, gappy).residuals.T, gappy)
        return linalg.correlation(unvech(drivers.T))

    def _recursion(self) -> Recursion:
        weights = map(pair_weights, (self.reaction, self.leverage, self.memory))
        targets = (vech(linalg.symmetrize(t)) for t in (self.target, self.leverage_target))
        return Recursion(*targets, *weights, dof=self.dof)

    def initial_state(self) -> State:
        return self.margins.initial_state(), self._recursion().initial_state()

    def observe(self, state: State, row: Row) -> State:
        advance = functools.partial(self._recursion().advance, state[1])
        z = self.margins._residual(state[0], row)
        return self.margins.observe(state[0], row), by_gaps(advance, z)

    def _moments_ahead(
        self, state: State, span: Span, simulated_cov: Array
    ) -> tuple[Array, Array, Array]:
        probs, mean, cov = self.margins._moments_ahead(state[0], span, simulated_cov)
        std = jnp.sqrt(linalg.diagonal(cov))
        return probs, mean, linalg.correlation(simulated_cov) * linalg.outer(std)

    def _law(self, state: State) -> EllipticalMixture:
        mean, variance = self.margins._next_moments(state[0])
        cov = self._recursion().next_correlation(state[1]) * linalg.outer(jnp.sqrt(variance))
        return EllipticalMixture(jnp.ones(1, mean.dtype), mean[None], cov[None], self.dof)

    def _advance(self, state: State, value: Array, component: Array) -> State:
        mean, variance = self.margins._next_moments(state[0])
        return (
            self.margins._advance(state[0], value, component),
            self._recursion().advance(state[1], (value - mean) * jax.lax.rsqrt(variance), False),
        )


def _gaussian_negative_products(cov: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """E[min(z, 0) min(z, 0)′] for z ~ N(0, cov)."""
    same = jnp.eye(cov.shape[-1], dtype=bool)
    rho = jnp.where(same, 0, linalg.correlation(cov))
    mean = (rho * jnp.arccos(-rho) + jnp.sqrt(1 - rho**2)) / (2 * jnp.pi)
    return jnp.where(same, 0.5, mean) * linalg.outer(jnp.sqrt(linalg.diagonal(cov)))

"""The jump HMM: its parameters, and what follows from them."""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.numerics import markov
from jaxregime.numerics.arrays import as_floats, as_rows, check_shapes
from jaxregime.numerics.compound_poisson import CompoundPoisson
from jaxregime.numerics.linalg import cholesky, diagonal, einsum, outer, symmetrize
from jaxregime.numerics.panel import Panel, Rows, group_rows, map_rows

Returns = Float[ArrayLike, "time asset"]


class Jumps(NamedTuple):
    """What the returns say of each period's jumps."""

    probability: Float[Array, " time"]
    """Of at least one jump."""
    expected_count: Float[Array, " time"]
    expected_size: Float[Array, "time asset"]
    """Of the sum of the period's jumps, counting zero if there is none."""


class Simulation(NamedTuple):
    returns: Float[Array, "time asset"]
    regimes: Int[Array, " time"]
    jump_counts: Int[Array, " time"]
    jumps: Float[Array, "time asset"]
    """The part of `returns` that came from jumps."""


class JumpHMM(eqx.Module):
    """Log returns with hidden regimes, and jumps that strike all assets at once.

    While the Markov chain is in regime k,

        r = z + δ₁ + … + δ_c,   z ~ N(μₖ, Σₖ),   c ~ Poisson(λₖ),   δ ~ N(ηₖ, Ωₖ).

    In the symbols of Solnik and Watewai (2016), the fields are ϱ, p, μ, Σ, λ, η and Ω, in order.
    Leave out the three jump fields for a Gaussian HMM. NaN entries of the returns are integrated
    out. Every method works under `jit`, `vmap` and `grad`.
    """

    initial: Float[Array, " regime"]
    """The probability of each regime in the first period."""
    transition: Float[Array, "regime regime"]
    """`transition[i, j]` is P(next = j | now = i)."""
    mean: Float[Array, "regime asset"]
    cov: Float[Array, "regime asset asset"]
    jump_rate: Float[Array, " regime"]
    """The expected number of jumps in a period."""
    jump_mean: Float[Array, "regime asset"]
    jump_cov: Float[Array, "regime asset asset"]

    def __init__(
        self,
        initial: Any,
        transition: Any,
        mean: Any,
        cov: Any,
        jump_rate: Any = None,
        jump_mean: Any = None,
        jump_cov: Any = None,
    ) -> None:
        jumps = [field for field in (jump_rate, jump_mean, jump_cov) if field is not None]
        if len(jumps) not in (0, 3):
            raise InputError("Give all of `jump_rate`, `jump_mean` and `jump_cov`, or none.")
        self.initial, self.transition, self.mean, self.cov, *jumps = as_floats(
            initial, transition, mean, cov, *jumps
        )
        no_jumps = map(jnp.zeros_like, (self.initial, self.mean, self.cov))
        self.jump_rate, self.jump_mean, self.jump_cov = jumps or no_jumps

        if self.mean.ndim < 2:
            raise InputError(f"`mean` must have shape (regime, asset), not {self.mean.shape}.")
        k, n = self.regimes, self.assets
        check_shapes(self, initial=(k,), transition=(k, k), cov=(k, n, n))
        check_shapes(self, jump_rate=(k,), jump_mean=(k, n), jump_cov=(k, n, n))

    @property
    def regimes(self) -> int:
        return self.mean.shape[-2]

    @property
    def assets(self) -> int:
        return self.mean.shape[-1]

    def log_emissions(
        self, x: Returns, *, max_jumps: int | None = None
    ) -> Float[Array, "time regime"]:
        """log p(return | regime).

        The sum over the number of jumps runs until the rest is provably below rounding error,
        and gives NaN if that takes over 800 terms. `max_jumps` cuts it at a fixed count instead.
        """
        return _log_emissions(self, self._rows(x), max_jumps)

    def log_prob(self, x: Returns, *, max_jumps: int | None = None) -> Float[Array, ""]:
        """The log-likelihood of the returns."""
        return self._chain(markov.log_likelihood, x, max_jumps)

    def filter(self, x: Returns, *, max_jumps: int | None = None) -> markov.Filtered:
        """Regime probabilities from the past alone, and each period's log-likelihood."""
        return self._chain(markov.filter_chain, x, max_jumps)

    def smooth(self, x: Returns) -> markov.Smoothed:
        """Regime probabilities from the whole sample."""
        return self._chain(markov.smooth_chain, x)

    def viterbi(self, x: Returns) -> Int[Array, " time"]:
        """The most probable path of regimes, from the whole sample."""
        return self._chain(markov.viterbi, x)

    def filtered_jumps(self, x: Returns) -> Jumps:
        """Each period's jumps, judged from that period and those before it."""
        return _jumps(self, self._rows(x), markov.filter_chain)

    def smoothed_jumps(self, x: Returns) -> Jumps:
        """Each period's jumps, judged from the whole sample."""
        return _jumps(self, self._rows(x), markov.smooth_chain)

    def simulate(self, key: PRNGKeyArray, steps: int) -> Simulation:
        """Draw `steps` periods, the first from `initial`."""
        return _simulate(self, key, steps)

    @property
    def regime_mean(self) -> Float[Array, "regime asset"]:
        """The mean return in each regime, jumps included."""
        return self.mean + self.jump_rate[:, None] * self.jump_mean

    @property
    def regime_cov(self) -> Float[Array, "regime asset asset"]:
        """The covariance of returns in each regime, jumps included."""
        return self.cov + self.jump_rate[:, None, None] * (self.jump_cov + outer(self.jump_mean))

    def sort_regimes(self) -> Self:
        """The same model, with regimes in order of rising total variance."""
        return self._take_regimes(jnp.argsort(diagonal(self.regime_cov).sum(-1)))

    def _take_regimes(self, order: Int[Array, " regime"]) -> Self:
        model = jax.tree.map(lambda field: jnp.asarray(field)[order], self)
        return eqx.tree_at(lambda m: m.transition, model, model.transition[:, order])

    def _laws(self) -> CompoundPoisson:
        cov, jump_cov = symmetrize(self.cov), symmetrize(self.jump_cov)
        return CompoundPoisson(self.mean, cov, self.jump_rate, self.jump_mean, jump_cov)

    def _scenarios(
        self,
    ) -> tuple[
        Float[Array, "asset regime*node"], Float[Array, "regime node"], Float[Array, "regime regime*node"]
    ]:
        """For the Bellman recursion: returns at each regime's cubature nodes, their probabilities
        in that regime, and their log-densities in every regime."""
        nodes, probs = self._laws().nodes()
        returns = nodes.reshape(-1, self.assets).T
        return returns, probs, self._laws().log_density(Panel(returns[None]))[0]

    def _rows(self, x: Returns) -> Rows:
        return group_rows(as_rows(x, self.assets, self.mean.dtype))

    def _chain(self, recursion: Any, x: Returns, max_jumps: int | None = None) -> Any:
        log_emissions = self.log_emissions(x, max_jumps=max_jumps)
        return _run_chain(recursion, self.initial, self.transition, log_emissions)


@jax.jit(static_argnums=0)
def _run_chain(recursion: Any, initial: Array, transition: Array, log_emissions: Array) -> Any:
    return recursion(initial, transition, log_emissions)


@jax.jit(static_argnums=2)
def _log_emissions(model: JumpHMM, rows: Rows, max_jumps: int | None) -> Array:
    return map_rows(lambda panel: model._laws().log_density(panel, max_jumps), rows).T


@jax.jit(static_argnums=2)
def _jumps(model: JumpHMM, rows: Rows, recursion: Any) -> Jumps:
    by_regime = map_rows(model._laws().posterior, rows)
    probs = recursion(model.initial, model.transition, by_regime[:, 0].T).probs
    means = einsum("tk,kst->ts", probs, by_regime[:, 1:])
    return Jumps(jnp.minimum(means[:, 0], 1), means[:, 1], means[:, 2:])


@jax.jit(static_argnums=2)
def _simulate(model: JumpHMM, key: PRNGKeyArray, steps: int) -> Simulation:
    chain_key, count_key, diffusion_key, jump_key = jax.random.split(key, 4)
    regimes = markov.sample_chain(chain_key, model.initial, model.transition, steps)
    counts = jax.random.poisson(count_key, model.jump_rate[regimes])

    def noise(key: PRNGKeyArray, cov: Array) -> Array:
        normal = jax.random.normal(key, (steps, model.assets), cov.dtype)
        return einsum("kij,tj->tki", cholesky(cov), normal)[jnp.arange(steps), regimes]

    size = counts[:, None].astype(model.mean.dtype)
    jumps = size * model.jump_mean[regimes] + jnp.sqrt(size) * noise(jump_key, model.jump_cov)
    returns = model.mean[regimes] + noise(diffusion_key, model.cov) + jumps
    return Simulation(returns, regimes, counts, jumps)

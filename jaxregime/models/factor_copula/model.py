"""The factor copula: its parameters, and what follows from them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.models.factor_copula import empirical
from jaxregime.models.factor_copula.latent import Latent, Margins, Regions, region_of
from jaxregime.models.gjr import model as gjr
from jaxregime.models.interface import Returns
from jaxregime.numerics import markov
from jaxregime.numerics.arrays import as_floats, check_horizon, check_shapes
from jaxregime.numerics.elliptical import ScalarMixture
from jaxregime.numerics.linalg import einsum
from jaxregime.numerics.module import Module
from jaxregime.numerics.skew_t import SkewT

Rows = Float[Array, "time asset"]

_PATHS = 2**16
# Of the kernel that gives simulated returns a density, as a share of their standard deviation.
_BANDWIDTH = 0.05


class FactorCopula(Module):
    """GJR-GARCH margins, whose standardised residuals have the copula of

        y[i] = c[i] f + d[i] g[region of i] + u[i].

    f has Hansen's skewed t law, with `dof` and `skew`. Each g and u has Student's t, with `dof`.
    All are independent, with variance 1. `loadings` is c, `region_loadings` is d, and `regions`
    lists the columns of each region. Each asset's residual is drawn from its column of
    `residuals`. That law has no density, so likelihoods use `empirical.smoothed` in its place.
    Every method works under `jit`, `vmap` and `grad`.
    """

    margins: gjr.GJR
    loadings: Float[Array, " asset"]
    region_loadings: Float[Array, " asset"]
    dof: Float[Array, ""]
    skew: Float[Array, ""]
    residuals: Float[Array, "residual asset"]
    """Each column is sorted."""
    regions: Regions = eqx.field(static=True)

    def __init__(
        self,
        *,
        margins: gjr.GJR,
        residuals: Any,
        loadings: Any,
        dof: Any,
        skew: Any = 0.0,
        regions: Sequence[Sequence[int]] = (),
        region_loadings: Any = 0.0,
    ) -> None:
        """One number will do for either kind of loading."""
        self.margins, n = margins, margins.assets
        self.regions = tuple(tuple(map(int, members)) for members in regions)
        members = [asset for region in self.regions for asset in region]
        if len(set(members) & set(range(n))) < len(members) or not all(self.regions):
            raise InputError(
                f"Each of `regions` must list columns from 0 to {n - 1}, and no column may be "
                f"listed twice. They are {self.regions}."
            )
        fields = as_floats(residuals, dof, skew, loadings, region_loadings, margins.mean)
        self.residuals, self.dof, self.skew = fields[:3]
        self.loadings, self.region_loadings = (x if x.ndim else x.repeat(n) for x in fields[3:5])
        check_shapes(self, loadings=(n,), region_loadings=(n,), residuals=(n,))
        if self.residuals.ndim < 2:
            raise InputError(f"`residuals` must have shape (residual, {n}).")
        self.residuals = jnp.sort(self.residuals, axis=-2)
        self.region_loadings = jnp.where(region_of(self.regions, n) < 0, 0, self.region_loadings)

    @property
    def regimes(self) -> int:
        return 1

    @property
    def assets(self) -> int:
        return self.margins.assets

    def log_prob(self, x: Returns) -> Float[Array, ""]:
        """The log-likelihood of the returns."""
        return self.filter(x).log_likelihoods.sum()

    def filter(self, x: Returns) -> gjr.Filtered:
        """Each period's variances from the past alone, and its joint log-likelihood."""
        margins = self.margins.filter(x)
        joint = _log_density(self, margins.residuals, margins.variances)
        return margins._replace(log_likelihoods=joint)

    def smooth(self, x: Returns) -> markov.Smoothed:
        """All ones: there is a single regime."""
        return self.margins.smooth(x)

    def simulate(self, key: PRNGKeyArray, steps: int) -> gjr.Simulation:
        return _simulate(self, key, steps)

    def forecast(self, x: Returns, horizon: int = 1, *, cumulative: bool = True) -> "Forecast":
        """Of the sum of the `horizon` returns after `x`, or else of the last of them alone."""
        check_horizon(horizon)
        return _forecast(self, self.margins._rows(x), horizon, cumulative)

    def _latent(self) -> Latent:
        return Latent(self.loadings, self.region_loadings, SkewT(self.dof, self.skew), self.regions)

    def _draw(self, latent_margins: Margins, key: PRNGKeyArray, count: int) -> Rows:
        log_odds = latent_margins.log_odds(self._latent().sample(key, count))
        return jax.vmap(empirical.quantile, (1, 0), 1)(self.residuals, log_odds)

    def _step(self, state: gjr.State, residual: Array) -> tuple[gjr.State, gjr.Simulation]:
        mean, variance = self.margins._next_moments(state)
        value = mean + jnp.sqrt(variance) * residual
        return self.margins._advance(state, value, jnp.array(0)), gjr.Simulation(value, variance)

    def _onward(self, x: Rows) -> "Onward":
        return Onward(self, self.margins._state(*self.margins._paths(x)), self._latent().margins())


class Onward(NamedTuple):
    """The model at the end of a sample."""

    model: FactorCopula
    state: gjr.State
    latent_margins: Margins

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Float[Array, "step asset path"]:
        def path(residuals: Rows) -> Rows:
            return jax.lax.scan(self.model._step, self.state, residuals)[1].returns

        residuals = self.model._draw(self.latent_margins, key, steps * count)
        return jax.vmap(path, out_axes=2)(residuals.reshape(count, steps, -1))


class Forecast(eqx.Module):
    """A `Predictive`, from simulated paths."""

    outcomes: Float[Array, "path asset"]
    model: FactorCopula
    next_moments: tuple[Array, Array] | None
    """The next period's location and variance, if the forecast is of that period."""

    @property
    def regime_probs(self) -> Float[Array, " regime"]:
        return jnp.ones(1, self.outcomes.dtype)

    @property
    def mean(self) -> Float[Array, " asset"]:
        return self.outcomes.mean(0)

    @property
    def cov(self) -> Float[Array, "asset asset"]:
        return jnp.cov(self.outcomes, rowvar=False, bias=True)

    def log_density(self, x: Float[ArrayLike, "point asset"]) -> Float[Array, " point"]:
        if self.next_moments is None:
            raise InputError(
                "A factor copula's joint density is known only one period ahead. Use `horizon=1`, "
                "or the density of a portfolio."
            )
        mean, variance = self.next_moments
        residuals = (self.model.margins._rows(x) - mean) * jax.lax.rsqrt(variance)
        return _log_density(self.model, residuals, variance[None])

    def portfolio(self, weights: Float[Array, " asset"]) -> ScalarMixture:
        """Smoothed by a narrow kernel, in a way that keeps the mean and the variance."""
        values = einsum("pi,i->p", self.outcomes, weights)
        centres = values.mean() + (1 - _BANDWIDTH**2) ** 0.5 * (values - values.mean())
        ones = jnp.ones_like(values)
        return ScalarMixture(ones / len(values), centres, _BANDWIDTH * values.std() * ones, None)


@jax.jit
def _log_density(model: FactorCopula, residuals: Rows, variances: Rows) -> Float[Array, " time"]:
    log_odds, each = jax.vmap(empirical.smoothed, 1)(model.residuals, residuals)
    return model._latent().log_copula(log_odds) + each.sum(0) - jnp.log(variances).sum(1) / 2


@jax.jit(static_argnums=2)
def _simulate(model: FactorCopula, key: PRNGKeyArray, steps: int) -> gjr.Simulation:
    residuals = model._draw(model._latent().margins(), key, steps)
    return jax.lax.scan(model._step, model.margins._first_state(), residuals)[1]


@jax.jit(static_argnums=2)
def _forecast(model: FactorCopula, x: Rows, horizon: int, cumulative: bool) -> Forecast:
    _, state, latent_margins = model._onward(x)

    def step(carry: tuple[Any, Array], key: PRNGKeyArray) -> tuple[tuple[Any, Array], None]:
        residuals = model._draw(latent_margins, key, _PATHS)
        # A mean return is small beside the noise of the draws, so give them their exact mean.
        residuals += model.residuals.mean(0) - residuals.mean(0)
        states, drawn = jax.vmap(model._step)(carry[0], residuals)
        return (states, jnp.where(cumulative, carry[1], 0) + drawn.returns), None

    states = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (_PATHS, *leaf.shape)), state)
    # A fixed key makes the forecast a function of the data alone.
    keys = jax.random.split(jax.random.key(0), horizon)
    outcomes = jax.lax.scan(step, (states, jnp.zeros((_PATHS, model.assets), x.dtype)), keys)[0][1]
    return Forecast(outcomes, model, model.margins._next_moments(state) if horizon == 1 else None)

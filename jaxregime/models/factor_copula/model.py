"""The factor copula: its parameters, and what follows from them."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.models.factor_copula import empirical
from jaxregime.models.factor_copula.latent import Latent, Margins, Regions, region_of
from jaxregime.models.gjr import model as gjr
from jaxregime.numerics.arrays import Count, Numbers, Returns, Row, Rows, as_floats, check_shapes
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.gaps import zeroed
from jaxregime.numerics.laws import Law
from jaxregime.numerics.skew_t import SkewT
from jaxregime.process import contract
from jaxregime.process.contract import NEXT, Process, Reading, Span, forecast_jit
from jaxregime.process.paths import Sampler, copies
from jaxregime.process.predictive import Scenarios

_PATHS = 2**16


class State(NamedTuple):
    lags: gjr.State
    tables: Margins
    """They never change, and cost as much to make as a thousand rows do to filter."""


class FactorCopula(Process[State]):
    """GJR-GARCH margins, whose standardised residuals have the copula of

        y[i] = c[i] f + d[i] g[region of i] + u[i].

    f has Hansen's skewed t law, with `dof` and `skew`. Each g and u has Student's t, with `dof`.
    All are independent, with variance 1. `loadings` is c, `region_loadings` is d, and `regions`
    lists the columns of each region. Each asset's residual is drawn from its column of
    `residuals`. That law has no density, so likelihoods use `empirical.smoothed` in its place.
    NaN entries are integrated out. Every method works under `jit`, `vmap` and `grad`.
    """

    margins: gjr.GJR
    """The GJR-GARCH model of each asset's mean and variance."""
    loadings: Float[Array, " asset"]
    """c, each asset's loading on the common factor."""
    region_loadings: Float[Array, " asset"]
    """d, each asset's loading on its region's factor."""
    dof: Float[Array, ""]
    """The degrees of freedom of the factors and the noise."""
    skew: Float[Array, ""]
    """The skew of the common factor, from −1 to 1."""
    residuals: Float[Array, "residual asset"]
    """Each asset's standardised residuals, sorted, which make its empirical distribution."""
    regions: Regions = eqx.field(static=True)
    """The positions of each region's columns."""

    simulated = True

    def __init__(
        self,
        *,
        margins: gjr.GJR,
        residuals: Numbers,
        loadings: Numbers,
        dof: Numbers,
        skew: Numbers = 0.0,
        regions: Sequence[Sequence[int]] = (),
        region_loadings: Numbers = 0.0,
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
    def assets(self) -> int:
        return self.margins.assets

    def filter(self, x: Returns) -> gjr.Filtered:
        """Each period's variances from the past alone, and its joint log-likelihood."""
        margins = self.margins.filter(x)
        joint = _log_density(self, self._tables(), margins.residuals, margins.variances)
        return margins._replace(log_likelihoods=joint)

    @forecast_jit
    def simulate(self, key: PRNGKeyArray, steps: int) -> gjr.Simulation:
        lags, tables = self.initial_state()
        return jax.lax.scan(self._step, lags, self._draw(tables, key, steps))[1]

    def initial_state(self) -> State:
        return State(self.margins.initial_state(), self._tables())

    def predict(self, state: State) -> Scenarios:
        return self.forecast_from(state)

    def observe(self, state: State, row: Row) -> State:
        return state._replace(lags=self.margins.observe(state.lags, row))

    @quick_jit
    def filter_rows(
        self, state: State, rows: Rows, count: Count, weights: Rows | None = None
    ) -> tuple[State, Reading, Law | None]:
        """The copula's density is found for all the rows at once."""
        last, earlier = jax.lax.scan(lambda now, row: (self.observe(now, row), now), state, rows)
        variances = jax.vmap(self.margins._next_moments)(earlier.lags)[1]
        residuals = jax.vmap(self.margins._residual)(earlier.lags, rows)
        joint = _log_density(self, state.tables, residuals, variances)
        readings = Reading.single(joint, volatility=jnp.sqrt(variances))
        states = jax.tree.map(lambda a, b: jnp.concatenate([a, b[None]]), earlier, last)
        return contract.from_states(self, states, readings, count, weights)

    @forecast_jit
    def forecast_from(
        self, state: State, span: Span = NEXT, key: PRNGKeyArray | None = None
    ) -> Scenarios:
        def step(carry: tuple[gjr.State, Array], key: PRNGKeyArray) -> tuple[tuple, None]:
            residuals = self._draw(state.tables, key, _PATHS)
            # A mean return is small beside the noise of the draws, so give them their exact mean.
            residuals += self.residuals.mean(0) - residuals.mean(0)
            states, drawn = jax.vmap(self._step)(carry[0], residuals)
            return (states, jnp.where(span.cumulative, carry[1], 0) + drawn.returns), None

        # A fixed key makes the forecast a function of the data alone.
        keys = jax.random.split(jax.random.key(0), span.horizon)
        start = copies(state.lags, _PATHS), jnp.zeros((_PATHS, self.assets), self._dtype)
        outcomes = jax.lax.scan(step, start, keys)[0][1]
        return _NextPeriod(outcomes, self, state) if span.horizon == 1 else Scenarios(outcomes)

    def sampler(self, state: State) -> Sampler:
        return _Sampler(self, *state)

    @quick_jit
    def _tables(self) -> Margins:
        return self._latent().margins()

    def sampler_from_start(self) -> Sampler:
        return contract.Independent(self)

    def _latent(self) -> Latent:
        return Latent(self.loadings, self.region_loadings, SkewT(self.dof, self.skew), self.regions)

    def _draw(self, latent_margins: Margins, key: PRNGKeyArray, count: int) -> Rows:
        log_odds = latent_margins.log_odds(self._latent().sample(key, count))
        return jax.vmap(empirical.quantile, (1, 0), 1)(self.residuals, log_odds)

    def _step(self, state: gjr.State, residual: Array) -> tuple[gjr.State, gjr.Simulation]:
        mean, variance = self.margins._next_moments(state)
        value = mean + jnp.sqrt(variance) * residual
        return self.margins._advance(state, value, jnp.array(0)), gjr.Simulation(value, variance)


class _Sampler(NamedTuple):
    model: FactorCopula
    state: gjr.State
    latent_margins: Margins

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Float[Array, "step asset path"]:
        def path(residuals: Rows) -> Rows:
            return jax.lax.scan(self.model._step, self.state, residuals)[1].returns

        residuals = self.model._draw(self.latent_margins, key, steps * count)
        return jax.vmap(path, out_axes=2)(residuals.reshape(count, steps, -1))


class _NextPeriod(Scenarios):
    """One period ahead, the joint density is known too."""

    model: FactorCopula
    state: State

    def __init__(self, outcomes: Rows, model: FactorCopula, state: State) -> None:
        super().__init__(outcomes)
        self.model, self.state = model, state

    def log_density(self, x: Float[ArrayLike, "point asset"]) -> Float[Array, " point"]:
        margins, lags = self.model.margins, self.state.lags
        residuals, variance = (
            margins._residual(lags, self.model._rows(x)),
            margins._next_moments(lags)[1],
        )
        return _log_density(self.model, self.state.tables, residuals, variance[None])


@jax.jit
def _log_density(model: FactorCopula, tables: Margins, residuals: Rows, variances: Rows) -> Array:
    residuals, seen = zeroed(residuals)
    log_odds, each = jax.vmap(empirical.smoothed, 1)(model.residuals, residuals)
    copula = model._latent().log_copula(jnp.where(seen.T, log_odds, jnp.nan), tables)
    return copula + jnp.where(seen, each.T - jnp.log(variances) / 2, 0).sum(1)

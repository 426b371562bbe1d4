"""What every model is. Filtering, forecasts, simulation and risk ask nothing else of one."""

import abc
from collections.abc import Callable
from typing import ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar, runtime_checkable

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxregime.numerics import markov
from jaxregime.numerics.arrays import Count, Returns, Row, Rows, as_rows, check_horizon
from jaxregime.numerics.autoregression import over_horizon
from jaxregime.numerics.backend import kept_jit, quick_jit
from jaxregime.numerics.laws import Law
from jaxregime.numerics.linalg import diagonal
from jaxregime.numerics.logspace import safe_log
from jaxregime.numerics.module import Module, Saveable
from jaxregime.process.paths import PATHS, Block, Sampler, each_path, or_fixed
from jaxregime.process.predictive import Predictive, Scenarios
from jaxregime.process.transitions import ConstantTransitions, Transitions

State = TypeVar("State")
Made = TypeVar("Made")


def forecast_jit(method: Callable[..., Made]) -> Callable[..., Made]:
    """For `forecast_from` and `simulate`, whose second argument sets the shapes."""
    return kept_jit(method, 2)


class Span(NamedTuple):
    """What a forecast is of, as in `Process.forecast`."""

    horizon: int = 1
    cumulative: bool = True
    paths: int = PATHS
    """The number of paths, for a model that simulates its forecast and has no number of its own."""


NEXT = Span()


class Reading(NamedTuple):
    """What a period's returns say of that period, given those before it."""

    log_likelihood: Float[Array, "*time"]
    predicted: Float[Array, "*time regime"]
    probs: Float[Array, "*time regime"]
    log_densities: Float[Array, "*time regime"]
    by_regime: dict[str, Float[Array, "..."]]
    """Expectations given each regime, under the names that results give them: "volatility", and
    any others such as "jump_probability"."""

    @classmethod
    def of(cls, predicted: Array, log_densities: Array, **by_regime: Array) -> Self:
        joint = safe_log(predicted) + log_densities
        return cls(logsumexp(joint), predicted, jax.nn.softmax(joint), log_densities, by_regime)

    @classmethod
    def single(cls, log_density: Array, **expected: Array) -> Self:
        """The reading of a model with one regime."""
        certain, axis = jnp.ones_like(log_density)[..., None], log_density.ndim
        by_regime = {name: jnp.expand_dims(value, axis) for name, value in expected.items()}
        return cls(log_density, certain, certain, log_density[..., None], by_regime)


class Hindsight(NamedTuple):
    """What the whole sample says of each period, for a hidden state with finitely many values."""

    probs: Float[Array, "time state"]
    volatility: Float[Array, "#time state asset"]
    expected: dict[str, Float[Array, "time ..."]]


class Filtered(Protocol):
    @property
    def log_likelihoods(self) -> Float[Array, " time"]: ...


class Smoothed(Protocol):
    @property
    def probs(self) -> Float[Array, "time state"]: ...


class Simulated(Protocol):
    @property
    def returns(self) -> Rows: ...


@runtime_checkable
class Simulator(Protocol):
    """A pytree that is no `Process` can still be simulated, if it has these."""

    @property
    def assets(self) -> int: ...

    def simulate(self, key: PRNGKeyArray, steps: int) -> Simulated: ...


class Simulation(NamedTuple):
    returns: Rows


class Process(Module, Saveable, Generic[State]):
    """A model of returns, as a pytree of its parameters.

    A *state* is any pytree that sums up the returns so far. A subclass defines `assets`,
    `initial_state`, `predict` and `observe`. All else follows from those, though a model may
    replace any of it with a faster or exact form. One with several regimes also defines
    `transitions` and `read`.
    """

    simulated: ClassVar[bool] = False
    """Whether even one period's forecast is made of many random draws."""
    has_density: ClassVar[bool] = True
    """Whether the model has a density. Without one, its log-likelihoods are NaN."""
    independent: ClassVar[bool] = False
    """Whether the model takes the assets to be independent, and so misjudges a portfolio's risk."""
    rows_at_once: ClassVar[int] = 256
    """The number of rows that a result passes to `filter_rows` in one call."""

    @property
    @abc.abstractmethod
    def assets(self) -> int:
        """The number of assets."""

    @abc.abstractmethod
    def initial_state(self) -> State:
        """The state before any returns."""

    @abc.abstractmethod
    def predict(self, state: State) -> Predictive:
        """The distribution of the coming period's returns."""

    @abc.abstractmethod
    def observe(self, state: State, row: Row) -> State:
        """The state once the coming period's returns are known."""

    @property
    def regimes(self) -> int:
        """The number of regimes."""
        return 1

    @property
    def transitions(self) -> Transitions:
        """How the regimes switch."""
        return ConstantTransitions(jnp.ones((1, 1), self._dtype))

    def read(self, state: State, row: Row) -> Reading:
        """What the coming period's returns say of that period."""
        predictive = self.predict(state)
        volatility = jnp.sqrt(diagonal(predictive.cov))
        return Reading.single(predictive.log_density(row[None])[0], volatility=volatility)

    def step(self, state: State, row: Row) -> tuple[State, Reading]:
        """`observe` and `read` together, for a model in which they share their work."""
        return self.observe(state, row), self.read(state, row)

    def start(self, key: PRNGKeyArray | None = None) -> State:
        """`initial_state`, with the random numbers of a filter that needs any."""
        return self.initial_state()

    def filter_rows(
        self, state: State, rows: Rows, count: Count, weights: Rows | None = None
    ) -> tuple[State, Reading, Law | None]:
        """Step through the first `count` of `rows`, so that one program serves any number.

        Gives the state after them, each row's reading, and the forecast of any portfolio with that
        row's `weights`. What it gives for the other rows means nothing.
        """
        return _filter_rows(self, state, rows, count, weights)

    def covariances(self, x: Returns) -> Float[Array, "time *regime asset asset"] | None:
        """The covariance of each period's returns given those before it, for a model that tracks
        correlations."""
        return None

    def hindsight(self, x: Returns) -> Hindsight | None:
        """What the whole sample says of each period. Only a model whose hidden state is more than
        its regime has this."""
        return None

    @forecast_jit
    def forecast_from(
        self, state: State, span: Span = NEXT, key: PRNGKeyArray | None = None
    ) -> Predictive:
        """As `forecast`, after `state`. Without a `key`, any simulation uses a fixed one."""
        first = self.predict(state)
        if span.horizon == 1:
            return first
        drawn = self.sampler(state).draw(or_fixed(key), span.horizon, span.paths)
        later = jnp.linalg.matrix_power(self.transitions.matrices(), span.horizon - 1)
        return Scenarios(over_horizon(drawn, span.cumulative).T, first.regime_probs @ later)

    def sampler(self, state: State) -> Sampler:
        """A sampler of the paths that follow `state`."""
        return _Stepwise(self, state)

    def sampler_from_start(self) -> Sampler:
        """A sampler of the paths that `simulate` draws."""
        return self.sampler(self.initial_state())

    def log_prob(self, x: Returns) -> Float[Array, ""]:
        """The log-likelihood of the returns."""
        return self.filter(x).log_likelihoods.sum()

    def filter(self, x: Returns) -> Filtered:
        """Regime probabilities from the past alone, and each period's log-likelihood."""
        found = _readings(self, self._rows(x))
        return markov.Filtered(found.probs, found.predicted, found.log_likelihood)

    def smooth(self, x: Returns) -> Smoothed:
        """Regime probabilities from the whole sample."""
        if self.regimes == 1:
            return markov.Smoothed(jnp.ones_like(self._rows(x)[:, :1]))
        found = _readings(self, self._rows(x))
        transition = self._matrices(jnp.arange(len(found.probs)))
        return markov.smooth_chain(found.predicted[0], transition, found.log_densities)

    def state_after(self, x: Returns) -> State:
        """The state once all the returns `x` have been observed."""
        return _state_after(self, self.initial_state(), self._rows(x))

    def forecast(self, x: Returns, horizon: int = 1, *, cumulative: bool = True) -> Predictive:
        """The distribution of the sum of the `horizon` returns after `x`, or with
        `cumulative=False` of the last of them alone."""
        check_horizon(horizon)
        return self.forecast_from(self.state_after(x), Span(horizon, cumulative))

    def simulate(self, key: PRNGKeyArray, steps: int) -> Simulated:
        """One path of `returns`, with any hidden paths behind it."""
        return Simulation(self.sampler_from_start().draw(key, steps, 1)[..., 0])

    def _matrices(self, periods: PyTree) -> Float[Array, "*time regime regime"]:
        """The transitions out of these periods. One matrix serves them all, unless it moves."""
        return self.transitions.matrices()

    @property
    def _dtype(self) -> jnp.dtype:
        return jnp.result_type(float, *jax.tree.leaves(self))

    def _rows(self, x: Returns) -> Rows:
        return as_rows(x, self.assets, self._dtype)


class Independent(NamedTuple):
    """A `Sampler` of the paths of a model's own `simulate`."""

    model: Simulator

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Block:
        return each_path(lambda key: self.model.simulate(key, steps).returns, key, count)


class _Stepwise(NamedTuple):
    model: Process
    state: PyTree

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Block:
        def step(state: PyTree, key: PRNGKeyArray) -> tuple[PyTree, Row]:
            row = self.model.predict(state).sample(key, 1)[0]
            return self.model.observe(state, row), row

        def path(key: PRNGKeyArray) -> Rows:
            return jax.lax.scan(step, self.state, jax.random.split(key, steps))[1]

        return each_path(path, key, count)


def from_states(
    model: Process, states: PyTree, readings: Reading, count: Count, weights: Rows | None
) -> tuple[PyTree, Reading, Law | None]:
    """The result of `filter_rows`, from the states before each row and after the last."""

    def at(row: Count) -> PyTree:
        return jax.tree.map(lambda leaf: leaf[row], states)

    def law(each: tuple[Array, Row]) -> Law:
        return model.predict(at(each[0])).portfolio(each[1])

    laws = None if weights is None else jax.lax.map(law, (jnp.arange(len(weights)), weights))
    return at(count), readings, laws


def _step_through(
    model: Process, state: PyTree, rows: Rows, count: Count, weights: Rows | None
) -> tuple[PyTree, Reading, Law | None]:
    @jax.jit
    def record(state: PyTree, row: Count) -> tuple[PyTree, tuple[Reading, Law | None]]:
        law = None if weights is None else model.predict(state).portfolio(weights[row])
        following, reading = model.step(state, rows[row])
        return following, (reading, law)

    def step(row: Array, carry: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
        following, found = record(carry[0], row)
        return following, jax.tree.map(lambda whole, x: whole.at[row].set(x), carry[1], found)

    shapes = record.eval_shape(state, 0)[1]
    blank = jax.tree.map(lambda x: jnp.zeros((len(rows), *x.shape), x.dtype), shapes)
    state, (readings, laws) = jax.lax.fori_loop(0, count, step, (state, blank))
    return state, readings, laws


_filter_rows = quick_jit(_step_through)


@jax.jit
def _readings(model: Process, rows: Rows) -> Reading:
    return _step_through(model, model.initial_state(), rows, len(rows), None)[1]


@jax.jit
def _state_after(model: Process, state: PyTree, rows: Rows) -> PyTree:
    return jax.lax.scan(lambda state, row: (model.observe(state, row), None), state, rows)[0]

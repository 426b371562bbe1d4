"""The regime DCC's three penalised likelihoods: of the variances, of the correlation given them,
and of the regimes and jumps given both. Each penalty is a prior that keeps the estimate from a
short sample sensible."""

import abc
import dataclasses
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp, sigmoid
from jax.scipy.special import logit
from jaxtyping import Array, Bool, Float

from jaxregime.models.regime_dcc import correlation, volatility
from jaxregime.models.regime_dcc.model import RegimeDCC
from jaxregime.models.regime_dcc.parameters import PREDICTORS
from jaxregime.models.regime_dcc.sampler import State, move
from jaxregime.models.regime_dcc.shocks import Components, Summary, standardized
from jaxregime.numerics import elliptical, markov
from jaxregime.numerics.arrays import Rows, Scalar, Vector
from jaxregime.numerics.blocks import map_in_blocks
from jaxregime.numerics.layout import Layout, join, length, split
from jaxregime.numerics.linalg import einsum, invert, quadratic_forms, restrict

ByPeriod = Float[Array, " time"]

# Nearly Gaussian, since risk needs the variance; yet one wild return cannot settle the slopes.
_VARIANCE_DOF = 20.0
_SLOPE_PRECISION = 7.0
# The correlation is scored on at most so many dates, and on fewer where each costs assets³.
_MOST_DATES, _LEAST_DATES, _MOST_WORK = 1024, 32, 4e8
# However long the sample, regimes last and jumps are rare.
_MOST_LEAVING, _MOST_JUMPS = 0.06, 0.04
# The log of the most turbulent regime's variance over the calmest's: the market's, and the rest.
_CONTRAST, _RESIDUAL_CONTRAST = 0.85, 0.25
# The regimes take over this share of the swings in the market's variance.
_DAMPING = 0.25


def without_closures(x: np.ndarray) -> np.ndarray:
    """The returns with NaN for the zeros that mark a closed market, which `volatility.traded`
    passes over. A likelihood that counted them would have no maximum."""
    zero, missing = x == 0, np.isnan(x)
    latest = np.maximum.accumulate(np.where(missing, 0, np.arange(len(x))[:, None]))
    repeated = zero[1:] & np.take_along_axis(zero, latest, axis=0)[:-1]
    holiday = (zero.sum(1) > 1) & (zero | missing).all(1)
    return np.where(np.pad(repeated, ((1, 0), (0, 0))) | holiday[:, None], np.nan, x)


class Stage(eqx.Module):
    @property
    @abc.abstractmethod
    def start(self) -> Vector: ...

    @property
    @abc.abstractmethod
    def metric(self) -> Array:
        """A guess at the inverse of the information matrix."""

    @abc.abstractmethod
    def log_likelihoods(self, coordinates: Vector) -> ByPeriod: ...

    @abc.abstractmethod
    def penalty(self, coordinates: Vector) -> Scalar: ...

    def objective(self, coordinates: Vector) -> Scalar:
        return self.log_likelihoods(coordinates).sum() - self.penalty(coordinates)


class VarianceStage(Stage):
    """A regression of all assets' log variances on their predictors, with one set of slopes."""

    predictors: Float[Array, "time predictor asset"]
    squares: Float[Array, "time asset"]
    """The squared shocks, over their long-run variances."""
    traded: Bool[Array, "time asset"]

    @classmethod
    def of(cls, model: RegimeDCC, x: Rows) -> Self:
        def step(past: volatility.Averages, row: Array) -> tuple[volatility.Averages, tuple]:
            (long_run, found), seen = (
                volatility.predictors(model, past),
                volatility.traded(past, row),
            )
            squares = (jnp.where(seen, row, model.mean) - model.mean) ** 2 / long_run
            return volatility.observe(model, past, row), (found, squares, seen)

        return cls(*jax.lax.scan(step, volatility.first_averages(model), x)[1])

    @property
    def start(self) -> Vector:
        return jnp.asarray(list(PREDICTORS.values()), self.squares.dtype)

    def log_likelihoods(self, coordinates: Vector) -> ByPeriod:
        log_variances = einsum("tpi,p->ti", self.predictors, coordinates)
        distance = self.squares * jnp.exp(-log_variances)
        each = elliptical.log_density(log_variances, distance, 1, jnp.asarray(_VARIANCE_DOF))
        return jnp.where(self.traded, each, 0).sum(1)

    def penalty(self, coordinates: Vector) -> Scalar:
        return (self._precisions * (coordinates - self.start) ** 2).sum() / 2

    @property
    def metric(self) -> Array:
        used = self.predictors * self.traded[:, None]
        return invert(einsum("tpi,tqi->pq", used, used) / 2 + jnp.diag(self._precisions))[0]

    @property
    def _precisions(self) -> Vector:
        """Assets move together, so n of them say about as much as √n apart."""
        return (
            jnp.full_like(self.start, _SLOPE_PRECISION * self.squares.shape[1] ** 0.5).at[0].set(1)
        )


class CorrelationStage(Stage):
    """The coordinates are the weights' logits, then the logs of a t law's excess degrees of freedom
    and of its scale, which only serve this stage."""

    parts: correlation.Parts
    """On each scored date."""
    z: Float[Array, "date asset"]
    traded: Bool[Array, "date asset"]

    @classmethod
    def of(cls, model: RegimeDCC, x: Rows) -> Self:
        """Dates are spread over the sample's second half. Before it the averages are young, and
        need more shrinkage than they will in a forecast."""

        def view_of(state: State) -> volatility.Outlook:
            return volatility.outlook(model, state.averages, state.lag)

        def step(t: Array, state: State) -> State:
            return move(model, state, view_of(state), x[t], state.regime_probs)

        def score(state: State, span: tuple[Array, Array]) -> tuple[State, tuple]:
            state, row = jax.lax.fori_loop(*span, step, state), x[span[1]]
            seen = volatility.traded(state.averages, row) & (span[0] < span[1])
            z = standardized(view_of(state), row, seen)
            return state, (correlation.parts(model, state.comoments), z, seen)

        most = int(np.clip(_MOST_WORK / model.assets**3, _LEAST_DATES, _MOST_DATES))
        last = jnp.where(jnp.isnan(x).all(1), 0, jnp.arange(len(x))).max()
        stride = last // (2 * most) + 1
        dates = last - stride * jnp.arange(min(most, -(-len(x) // 32) * 16))[::-1]
        dates = jnp.where(2 * dates > last, dates, 0)
        return cls(
            *jax.lax.scan(score, model.initial_state(), (jnp.pad(dates[:-1], (1, 0)), dates))[1]
        )

    @property
    def start(self) -> Vector:
        return jnp.zeros(2 * self.parts.loadings.shape[1] + 2, self.z.dtype)

    @staticmethod
    def weights(coordinates: Vector) -> Float[Array, "2 life"]:
        return jax.nn.softmax(coordinates[:-2]).reshape(2, -1)

    def log_likelihoods(self, coordinates: Vector) -> Float[Array, " date"]:
        weights, (dof, log_scale) = self.weights(coordinates), coordinates[-2:]

        def at(date: tuple[correlation.Parts, Array, Array]) -> Scalar:
            parts, z, seen = date
            form, log_det = quadratic_forms(restrict(parts.mix(weights), seen), z[:, None])
            n = seen.sum(dtype=z.dtype)
            distance = form[0, 0] * jnp.exp(-log_scale)
            return elliptical.log_density(
                log_det + n * log_scale, distance, n, 2 + 8 * jnp.exp(dof)
            )

        dates, n = self.z.shape
        at_once = next(size for size in range(max(2**16 // n**2, 1), 0, -1) if dates % size == 0)
        return map_in_blocks(at, (self.parts, self.z, self.traded), at_once)

    def penalty(self, coordinates: Vector) -> Scalar:
        """A Dirichlet prior keeps every weight positive. The last term pins the logits' level."""
        logits, rest = coordinates[:-2], coordinates[-2:]
        return ((rest**2).sum() + logits.mean() ** 2 - jax.nn.log_softmax(logits).sum()) / 2

    @property
    def metric(self) -> Array:
        dates, entries = self.traded.any(1).sum() + 1, self.traded.sum() + 1
        guess = jnp.full_like(self.start, 1 / (1 + entries / 400))
        return jnp.diag(guess.at[-2].set(1 / (1 + dates / 20)).at[-1].set(0.5 / dates))


class _Prior(NamedTuple):
    shape: tuple[int, ...]
    mean: float | np.ndarray
    std: float | np.ndarray


class RegimeStage(Stage):
    """Each coordinate has a normal prior, and is measured from its mean."""

    summaries: Summary
    """The summary of each period's returns."""
    base: RegimeDCC
    regimes: int = eqx.field(static=True)
    jumps: bool = eqx.field(static=True)
    student: bool = eqx.field(static=True)

    @property
    def _priors(self) -> dict[str, _Prior]:
        k, jumps = self.regimes, int(self.jumps)
        return {
            "leaving": _Prior((k, k - 1), -0.8, 0.5),
            "market_mean": _Prior((1,), 0.0, 0.03),
            "mean_steps": _Prior((k - 1,), -0.06 / max(k - 1, 1), 0.1),
            "levels": _Prior((2,), 0.0, 1.0),
            "market_steps": _Prior((k - 1,), np.log(_CONTRAST / max(k - 1, 1)), 0.06),
            "residual_steps": _Prior((k - 1,), _RESIDUAL_CONTRAST / max(k - 1, 1), 0.05),
            "damping": _Prior(
                (2,), np.array([_DAMPING * (k > 1), 0]), np.array([0.15 if k == 1 else 0.005, 0.3])
            ),
            "fall_probability": _Prior((), -1.0, 0.5),
            "fall": _Prior((3,), np.array([-0.3, 0.2, 0.0]), 0.5),
            "jump_rate": _Prior((k * jumps,), -0.7, 0.5),
            "jump": _Prior(
                (3 * jumps,), np.array([-2.0, 1.0, 0.5] * jumps), np.array([0.7, 0.5, 0.5] * jumps)
            ),
            "dof": _Prior((int(self.student),), 2.0, 1.0),
        }

    @property
    def _layout(self) -> Layout:
        return {name: prior.shape for name, prior in self._priors.items()}

    @property
    def size(self) -> int:
        return length(self._layout)

    @property
    def start(self) -> Vector:
        return jnp.zeros(self.size, self.base.mean.dtype)

    @property
    def spreads(self) -> Vector:
        """The standard deviations of the priors."""
        return self._joined("std")

    def model(self, coordinates: Vector) -> RegimeDCC:
        free, k = split(self._layout, coordinates + self._joined("mean")), self.regimes

        def ladder(steps: Array) -> Array:
            rungs = jnp.cumsum(jnp.pad(steps, (1, 0)))
            return rungs - rungs.mean()

        leaving = _MOST_LEAVING / max(k - 1, 1) * sigmoid(free["leaving"])
        moves = jnp.zeros((k, k), leaving.dtype).at[~np.eye(k, dtype=bool)].set(leaving.ravel())
        fall, jump = free["fall"], free["jump"]
        fields = {
            "transition": moves + jnp.diag(1 - moves.sum(1)),
            "market_mean": free["market_mean"] + ladder(free["mean_steps"]),
            "market_variance": jnp.exp(free["levels"][0] + ladder(jnp.exp(free["market_steps"]))),
            "residual_variance": jnp.exp(free["levels"][1] + ladder(free["residual_steps"])),
            "damping": free["damping"],
            "fall_probability": sigmoid(free["fall_probability"]),
            "fall": jnp.append(fall[0], jnp.exp(fall[1:])),
            "jump_rate": _MOST_JUMPS * sigmoid(free["jump_rate"]) if self.jumps else 0.0,
            "jump": jnp.stack([jump[0], 1 + jnp.exp(jump[1]), jnp.exp(jump[2])])
            if self.jumps
            else None,
            "dof": 3 + jnp.exp(free["dof"][0]) if self.student else None,
        }
        return dataclasses.replace(self.base, **fields)

    def encode(self, model: RegimeDCC) -> Vector:
        k, market, residual = (
            self.regimes,
            jnp.log(model.market_variance),
            jnp.log(model.residual_variance),
        )
        leaving = model.transition[~np.eye(k, dtype=bool)].reshape(k, k - 1)
        blocks = {
            "leaving": logit(leaving * max(k - 1, 1) / _MOST_LEAVING),
            "market_mean": model.market_mean.mean(),
            "mean_steps": jnp.diff(model.market_mean),
            "levels": jnp.stack([market.mean(), residual.mean()]),
            "market_steps": jnp.log(jnp.diff(market)),
            "residual_steps": jnp.diff(residual),
            "damping": model.damping,
            "fall_probability": logit(model.fall_probability),
            "fall": jnp.append(model.fall[0], jnp.log(model.fall[1:])),
        }
        if self.jumps:
            blocks["jump_rate"] = logit(model.jump_rate / _MOST_JUMPS)
            blocks["jump"] = jnp.append(model.jump[0], jnp.log(model.jump[1:] - np.array([1, 0])))
        if model.dof is not None:
            blocks["dof"] = jnp.log(model.dof - 3)
        return join(self._layout, 0.0, **blocks) - self._joined("mean")

    def log_likelihoods(self, coordinates: Vector) -> ByPeriod:
        return markov.filter_chain(*self.chain(coordinates)).log_likelihoods

    def objective(self, coordinates: Vector) -> Scalar:
        return markov.log_likelihood(*self.chain(coordinates)) - self.penalty(coordinates)

    def penalty(self, coordinates: Vector) -> Scalar:
        return ((coordinates / self.spreads) ** 2).sum() / 2

    @property
    def metric(self) -> Array:
        periods = (self.summaries.observed > 0).sum()
        information = join(
            self._layout, 0.01, market_mean=1.0, levels=0.3, damping=0.2, mean_steps=0.1, fall=0.03
        )
        return jnp.diag(1 / (self.spreads**-2 + periods * information))

    def _joined(self, part: str) -> Vector:
        values = {name: getattr(prior, part) for name, prior in self._priors.items()}
        return join(self._layout, **values).astype(self.base.mean.dtype)

    def chain(self, coordinates: Vector) -> tuple[Array, Array, Array]:
        model = self.model(coordinates)

        def log_densities(row: Summary) -> Array:
            return logsumexp(Components.of(model, row.level).log_joint(row), axis=1)

        emissions = jax.vmap(log_densities, out_axes=1)(self.summaries).T
        return model.stationary, model.transition, emissions


class Stages(eqx.Module):
    """The three stages' coordinates end to end, for standard errors."""

    last: RegimeStage

    def model(self, coordinates: Vector) -> RegimeDCC:
        slopes, weights, rest = self._split(coordinates)
        moving = {
            "variance_slopes": slopes,
            "correlation_weights": CorrelationStage.weights(weights),
        }
        return dataclasses.replace(self.last.model(rest), **moving)

    def chain(self, coordinates: Vector) -> tuple[Array, Array, Array]:
        """Like `penalty`, it is the last stage's, which takes the others as known."""
        return self.last.chain(self._split(coordinates)[2])

    def penalty(self, coordinates: Vector) -> Scalar:
        return self.last.penalty(self._split(coordinates)[2])

    def _split(self, coordinates: Vector) -> list[Vector]:
        sizes = np.cumsum([len(PREDICTORS), self.last.base.correlation_weights.size + 2])
        return jnp.split(coordinates, sizes)

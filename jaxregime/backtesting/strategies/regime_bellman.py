"""The dynamic policy of Solnik and Watewai, section 6.3, and that section's benchmarks."""

import dataclasses
from typing import Any, Literal, TypedDict

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array
from scipy.special import gammaln, xlogy

from jaxregime.backtesting.past import Past, chunks
from jaxregime.backtesting.refits.jump_hmm import JumpHMMClimber
from jaxregime.backtesting.refits.search import Estimate, refit
from jaxregime.backtesting.strategies.means import shrink_to_grand_mean
from jaxregime.backtesting.strategies.static import EqualWeight
from jaxregime.data.overrides import check_choice
from jaxregime.errors import InputError
from jaxregime.fitting import arguments
from jaxregime.fitting.policy import MAX_HORIZON, MAX_REGIMES, Policy, grid_divisions
from jaxregime.fitting.precision import in_float64
from jaxregime.fitting.rules import leverage_cap
from jaxregime.models.jump_hmm.forecast import likely_counts
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.numerics import markov
from jaxregime.numerics.compound_poisson import CompoundPoisson
from jaxregime.numerics.panel import Panel


class State(TypedDict):
    estimate: Estimate
    policy: Policy
    belief: np.ndarray


@dataclasses.dataclass(frozen=True)
class RegimeBellman:
    """Fit the jump HMM, solve the investor's problem, and follow the filtered belief.

    The settings are those of `allocate` and `fit_jump_hmm`. The horizon always lies `horizon`
    periods ahead, and the risk-free rate is the one known at the last refit.
    """

    risk_aversion: float = 5.0
    horizon: int = 52
    max_leverage: float | None = 1.0
    _: dataclasses.KW_ONLY
    means: Literal["plain", "constrained", "shrunk"] = "plain"
    """In each regime, the means of the diffusion and of a jump are as fitted, or fitted as equal
    for all assets, or shrunk towards their average over assets."""
    short_sales: bool = False
    regimes: int = 2
    jumps: bool = True
    shrinkage: float = 3.0
    starts: int = 8

    def __post_init__(self) -> None:
        arguments.number("risk_aversion", self.risk_aversion, above=0)
        arguments.whole_number("horizon", self.horizon, 1, MAX_HORIZON)
        leverage_cap(self.max_leverage)
        check_choice("means", str(self.means), ("plain", "constrained", "shrunk"))
        arguments.flag("short_sales", self.short_sales)
        arguments.whole_number("regimes", self.regimes, 1, MAX_REGIMES)
        arguments.flag("jumps", self.jumps)
        arguments.number("shrinkage", self.shrinkage, least=0)
        arguments.whole_number("starts", self.starts, 1, 1000)

    def fit(self, past: Past, previous: State | None) -> State:
        equal_means = "assets" if self.means == "constrained" else None
        climber = JumpHMMClimber(self.regimes, self.jumps, self.shrinkage, self.starts, equal_means)
        estimate = refit(climber, past, previous and previous["estimate"])
        model, x = estimate["model"], past.returns.to_numpy()
        if self.means == "shrunk":
            model = _shrunk(model, _beliefs(model, model.initial, x).sum(0))
        investor = float(self.risk_aversion), int(self.horizon), past.risk_free
        limits = leverage_cap(self.max_leverage), bool(self.short_sales)
        policy = Policy(
            model, past.returns.columns, None, *investor, *limits, grid_divisions(model, None)
        )
        if previous is not None and not policy.converged:
            raise InputError("The investor's problem could not be solved for the refitted model.")
        return State(estimate=estimate, policy=policy, belief=_beliefs(model, model.initial, x)[-1])

    def update(self, past: Past, state: State) -> State:
        model = state["policy"].model
        predicted = state["belief"] @ np.asarray(model.transition)
        return {**state, "belief": _beliefs(model, predicted, past.returns.to_numpy()[-1:])[0]}

    def weights(self, past: Past, state: State) -> Any:
        return state["policy"]._decision(state["belief"], state["policy"].horizon).weights

    def _mixture(self, state: State) -> tuple[np.ndarray, ...]:
        model: Any = state["policy"].model
        counts: Any = np.arange(likely_counts(model.jump_rate))[None]
        rate = model.jump_rate[:, None]
        probs = np.exp(xlogy(counts, rate) - rate - gammaln(counts + 1))
        probs *= (state["belief"] @ model.transition)[:, None]
        laws = CompoundPoisson(model.mean, model.cov, rate, model.jump_mean, model.jump_cov)
        return tuple(np.concatenate(part) for part in (probs, *laws.given(counts)))


def shrinkage_benchmarks(**settings: Any) -> dict[str, Any]:
    """What Solnik and Watewai compare their model with: 1/N, and the three smaller models, each
    with shrunk means. `settings` go to `RegimeBellman`."""
    smaller = {
        "1 regime": {"regimes": 1, "jumps": False},
        "1 regime, jumps": {"regimes": 1, "jumps": True},
        "2 regimes": {"regimes": 2, "jumps": False},
    }
    settings = {"means": "shrunk"} | settings
    models = {name: RegimeBellman(**settings | model) for name, model in smaller.items()}
    return {"1/N": EqualWeight(), **models}


def _shrunk(model: Any, periods: np.ndarray) -> JumpHMM:
    """A regime's mean rests on its `periods`, and its jumps' mean on their expected number."""
    means = (
        shrink_to_grand_mean(model.mean, model.cov, periods),
        shrink_to_grand_mean(model.jump_mean, model.jump_cov, periods * model.jump_rate),
    )
    return eqx.tree_at(lambda m: (m.mean, m.jump_mean), model, means)


@in_float64
def _beliefs(model: JumpHMM, predicted: Any, x: np.ndarray) -> np.ndarray:
    """The filtered probabilities after each row, from those `predicted` for the first."""
    found = []
    for rows, count in chunks(x):
        found.append(np.asarray(_filter(model, predicted, rows))[:count])
        predicted = found[-1][-1] @ np.asarray(model.transition)
    return np.concatenate(found)


@jax.jit
def _filter(model: JumpHMM, predicted: Any, rows: Any) -> Array:
    log_emissions = model._emissions().log_density(Panel(rows.T[None]))[0]
    return markov.filter_chain(predicted, model.transition, log_emissions.T).probs

"""The dynamic policy of Solnik and Watewai, section 6.3, and that section's benchmarks."""

import dataclasses
from typing import Literal, TypedDict, cast

import equinox as eqx
import numpy as np
from jaxtyping import PyTree

from jaxregime.backtesting.past import Past, Strategy
from jaxregime.backtesting.strategies.means import shrink_to_grand_mean
from jaxregime.backtesting.strategies.static import EqualWeight
from jaxregime.data import arguments
from jaxregime.data.arguments import Weights
from jaxregime.data.overrides import check_choice
from jaxregime.decisions.policy import MAX_HORIZON, MAX_REGIMES, Policy, grid_divisions
from jaxregime.decisions.rules import leverage_cap
from jaxregime.errors import InputError
from jaxregime.estimators.jump_hmm import JumpHMM
from jaxregime.evaluation.refits import Refit, observe
from jaxregime.results.estimate import Estimate
from jaxregime.results.fit import Fit
from jaxregime.results.forecast import Forecast


class State(TypedDict):
    estimate: Refit
    policy: Policy
    filter: Refit
    """The filter of the policy's model, whose means may have been shrunk."""


@dataclasses.dataclass(frozen=True)
class RegimeBellman:
    """Fit the jump HMM, solve the investor's problem, and follow the filtered belief.

    The settings are those of `allocate` and `fit_jump_hmm`. The horizon always lies `horizon`
    periods ahead, and the risk-free rate is the one known at the last refit.
    """

    risk_aversion: float = 5.0
    """The investor's relative risk aversion."""
    horizon: int = 52
    """The number of periods until wealth is judged."""
    max_leverage: float | None = 1.0
    """The most that the risky weights may sum to. None lifts the cap."""
    _: dataclasses.KW_ONLY
    means: Literal["plain", "constrained", "shrunk"] = "plain"
    """In each regime, the means of the diffusion and of a jump are as fitted ("plain"), fitted as
    equal for all assets ("constrained"), or "shrunk" towards their average over assets."""
    short_sales: bool = False
    """Whether weights may be negative."""
    regimes: int = 2
    """The number of regimes."""
    jumps: bool = True
    """Whether the assets can jump together."""
    shrinkage: float = 3.0
    """How strongly the jump covariances are shrunk, as in `fit_jump_hmm`."""
    starts: int = 8
    """The number of searches in a fit."""

    def __post_init__(self) -> None:
        arguments.number("risk_aversion", self.risk_aversion, above=0)
        arguments.whole_number("horizon", self.horizon, 1, MAX_HORIZON)
        leverage_cap(self.max_leverage)
        check_choice("means", str(self.means), ("plain", "constrained", "shrunk"))
        arguments.flag("short_sales", self.short_sales)
        arguments.whole_number("regimes", self.regimes, 1, MAX_REGIMES)
        self._estimator()

    def fit(self, past: Past, previous: State | None) -> State:
        """Fit the model to the past, solve the investor's problem, and return the strategy's
        state."""
        estimate = past._refit(self._estimator(), previous and previous["estimate"])
        fit = cast(Fit, estimate["result"])
        if self.means == "shrunk":
            model = _shrunk(fit.model, fit.filtered.to_numpy().sum(0))
            fit = dataclasses.replace(fit, estimate=Estimate.of(model, fit.returns, fit.n_params))
        model = fit.model
        investor = float(self.risk_aversion), int(self.horizon), past.risk_free
        limits = leverage_cap(self.max_leverage), bool(self.short_sales)
        divisions = grid_divisions(model, None)
        policy = Policy(model, past.returns.columns, None, *investor, *limits, divisions)
        if previous is not None and not policy.converged:
            raise InputError("The investor's problem could not be solved for the refitted model.")
        return State(estimate=estimate, policy=policy, filter={**estimate, "result": fit})

    def update(self, past: Past, state: State) -> State:
        """The state once the newest row has been filtered, with the same parameters."""
        return {**state, "filter": observe(state["filter"], past.returns.iloc[-1:])}

    def weights(self, past: Past, state: State) -> Weights:
        """The policy's risky weights at the filtered belief."""
        belief = state["filter"]["result"].belief.to_numpy()
        return state["policy"]._decision(belief, state["policy"].horizon).weights

    def risk_forecast(self, past: Past, state: State) -> Forecast:
        """The model's forecast of the coming period, which the backtest checks."""
        return state["filter"]["result"]._next_period

    def _estimator(self) -> JumpHMM:
        equal_means = "assets" if self.means == "constrained" else None
        search = self.regimes, self.jumps, self.shrinkage, self.starts
        return JumpHMM(*search, equal_means=equal_means)


def shrinkage_benchmarks(**settings: object) -> dict[str, Strategy]:
    """The strategies that Solnik and Watewai compare their model with.

    Args:
        settings: Keyword arguments of `RegimeBellman`, such as `risk_aversion=3.0`.

    Returns:
        A dict for `backtest`: equal weights, and the three smaller models with shrunk means.

    Raises:
        InputError: A setting's value is not valid.

    Examples:
        >>> import jaxregime as jr
        >>> list(jr.strategies.shrinkage_benchmarks(max_leverage=None))
        ['1/N', '1 regime', '1 regime, jumps', '2 regimes']
    """
    smaller = {
        "1 regime": {"regimes": 1, "jumps": False},
        "1 regime, jumps": {"regimes": 1, "jumps": True},
        "2 regimes": {"regimes": 2, "jumps": False},
    }
    shared = dataclasses.replace(RegimeBellman(means="shrunk"), **settings)
    models = {name: dataclasses.replace(shared, **model) for name, model in smaller.items()}
    return {"1/N": EqualWeight(), **models}


def _shrunk(model: PyTree, periods: np.ndarray) -> PyTree:
    """A regime's mean rests on its `periods`, and its jumps' mean on their expected number."""
    means = (
        shrink_to_grand_mean(model.mean, model.cov, periods),
        shrink_to_grand_mean(model.jump_mean, model.jump_cov, periods * model.jump_rate),
    )
    return eqx.tree_at(lambda m: (m.mean, m.jump_mean), model, means)

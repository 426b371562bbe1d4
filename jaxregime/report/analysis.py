"""The findings of the main job, in annual units, ready to be shown or exported."""

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from jaxregime.data.calendar import period_name
from jaxregime.data.checks import observed_rows
from jaxregime.data.remarks import when
from jaxregime.decisions.policy import Policy
from jaxregime.errors import InputError
from jaxregime.report.wording import LEAST_WEIGHT, regime_names
from jaxregime.results.fit import Fit

MIX, POLICY = "equal mix", "these weights"
_JUMPS_SHOWN = 5


@dataclasses.dataclass(frozen=True, eq=False)
class Analysis:
    fit: Fit
    policy: Policy
    periods_per_year: float
    notes: Sequence[str]
    """How the data was read."""
    regimes: pd.DataFrame
    """One row per regime. Means and volatilities are annual, and averaged over the assets."""
    largest_jumps: pd.DataFrame
    weights: pd.DataFrame
    certainty_equivalent: float
    """An annual log return."""
    optimality_residual: float

    @classmethod
    def of(cls, fit: Fit, policy: Policy, per_year: float, notes: Sequence[str]) -> Self:
        decision = policy.decide()
        weights = {part: getattr(decision, part) for part in ("weights", "myopic", "hedging")}
        tables = _regimes(fit, per_year), _largest_jumps(fit), pd.DataFrame(weights)
        worth = float(decision.certainty_equivalent) * per_year
        return cls(fit, policy, per_year, notes, *tables, worth, float(decision.residual))

    @property
    def period(self) -> str:
        return period_name(self.fit.returns.index)

    @property
    def has_jumps(self) -> bool:
        return bool(self.regimes["jumps_a_year"].to_numpy().any())

    @property
    def cash(self) -> float:
        return 1 - float(self.weights["weights"].to_numpy().sum())

    @property
    def held(self) -> pd.DataFrame:
        """The rows of `weights` that do not round to zero, largest first."""
        held = self.weights.loc[self.weights.abs().max(axis=1) >= LEAST_WEIGHT]
        return held.sort_values("weights", ascending=False)

    @cached_property
    def risk(self) -> pd.DataFrame:
        """The next period's risk, with one row per portfolio. Raises `InputError` if it cannot be
        told."""
        forecast, weights = self.fit.forecast(), self.weights["weights"].to_numpy()
        portfolios = {MIX: np.full(len(weights), 1 / len(weights)), POLICY: weights}
        cov = forecast.cov.to_numpy() * self.periods_per_year
        rows = {
            name: {
                "annual_volatility": math.sqrt(held @ cov @ held),
                "value_at_risk_5%": forecast.value_at_risk(held, 0.05),
                "value_at_risk_1%": forecast.value_at_risk(held, 0.01),
                "expected_shortfall_1%": forecast.expected_shortfall(held, 0.01),
            }
            for name, held in portfolios.items()
        }
        return pd.DataFrame(rows).T.rename_axis("portfolio")

    def to_dict(self) -> dict[str, object]:
        fit, jumps, risk = self.fit, self.largest_jumps, None
        with contextlib.suppress(InputError):
            risk = self.risk.to_dict("index")
        return {
            "assets": [str(name) for name in fit.returns.columns],
            "observations": fit.observations,
            "first_date": when(fit.returns.index[0]),
            "last_date": when(fit.returns.index[-1]),
            "periods_per_year": self.periods_per_year,
            "log_likelihood": fit.log_likelihood,
            "converged": fit.converged and self.policy.converged,
            "optima": [optimum.log_likelihood for optimum in fit.optima],
            "regimes": self.regimes.reset_index().to_dict("records"),
            "belief": fit.belief.tolist(),
            "largest_jumps": jumps.rename(index=when).reset_index().to_dict("records"),
            **self.weights.to_dict(),
            "cash": self.cash,
            "risk": risk,
            "annual_certainty_equivalent": self.certainty_equivalent,
            "optimality_residual": self.optimality_residual,
            "notes": [*self.notes, *self.policy.notes],
        }


def _regimes(fit: Fit, per_year: float) -> pd.DataFrame:
    table = fit.statistics().T

    def column(name: str, absent: float = math.nan) -> np.ndarray:
        return np.asarray(table.get(name, np.full(len(table), absent)))

    columns = {
        "annual_mean": column("mean") * per_year,
        "annual_volatility": column("volatility") * math.sqrt(per_year),
        "correlation": column("correlation"),
        "duration_periods": column("duration (periods)"),
        "jumps_a_year": column("jump rate", 0) * per_year,
        "long_run_share": column("long-run share", 1),
    }
    return pd.DataFrame(columns, pd.Index(regime_names(len(table)), name="name"))


def _largest_jumps(fit: Fit) -> pd.DataFrame:
    """The likely jumps whose expected size is largest, on average over the assets."""
    columns = {
        "smoothed_probability": fit.jump_probability,
        "smoothed_mean_size": fit.jump_size.mean(axis=1),
        "mean_return": fit.returns.mean(axis=1),
    }
    table = pd.DataFrame(columns).rename_axis("date")
    likely = (fit.jump_probability.to_numpy() > 0.5) & observed_rows(fit.returns)
    sizes = np.abs(fit.jump_size.to_numpy().mean(1))
    return table.iloc[[row for row in np.argsort(-sizes) if likely[row]][:_JUMPS_SHOWN]]

"""Several models' forecasts of the same dates, and how they rank."""

import dataclasses
from collections.abc import Hashable
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from jaxregime.data import arguments
from jaxregime.data.remarks import listed, quoted, when
from jaxregime.diagnostics import tail_scores
from jaxregime.errors import InputError
from jaxregime.evaluation.forecast_checks import ForecastChecks, check_enough
from jaxregime.results import figures
from jaxregime.results.storage import Saves
from jaxregime.results.summary import Summarized, Summary, summarize

Loss = Literal["fz0", "quantile", "log"]

_BASEL_PERIODS = 250
_SHORTFALL_LEVEL = 0.025
_SIGNIFICANCE, _SET_SIZE = 0.05, 0.1


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class League(Saves, Summarized):
    """The result of `walk_forward`. Each date holds the forecast *for* that date's return."""

    returns: pd.Series
    """The portfolio's returns, as `weights · log returns`. Dates on which it is NaN are not
    scored."""
    value_at_risk: dict[Hashable, pd.DataFrame]
    """For each model, the value at risk by date and level. Losses are positive."""
    expected_shortfall: dict[Hashable, pd.DataFrame]
    """For each model, the expected shortfall by date and level. Losses are positive."""
    log_scores: pd.DataFrame
    """The log of the joint density of all assets' returns, by date and model. It is NaN for a model
    that has no such density."""
    transforms: pd.DataFrame
    """The forecast probability of a return at or below the one that came, by date and model."""
    notes: tuple[str, ...] = ()
    """Sentences that a reader of the scores should know, such as which refits failed."""
    _in_percent: bool = False

    @property
    def levels(self) -> tuple[float, ...]:
        """The tail probabilities of the forecasts."""
        return tuple(next(iter(self.value_at_risk.values())).columns)

    def losses(self, loss: Loss = "fz0", level: float | None = None) -> pd.DataFrame:
        """The loss of each forecast, by date and model. Lower is better. "fz0" judges the value at
        risk and the expected shortfall together, "quantile" the first alone, and "log" is minus the
        log score. The default `level` is the one nearest 0.025."""
        arguments.choice("loss", loss, "fz0", "quantile", "log")
        level, came = self._level(level), self.returns.to_numpy()[:, None]
        at_risk = self._at(self.value_at_risk, level)
        if loss == "fz0":
            values = tail_scores.fz0_loss(
                came, at_risk, self._at(self.expected_shortfall, level), level
            )
        else:
            values = tail_scores.quantile_loss(came, at_risk, level)
            values = -self.log_scores.to_numpy() if loss == "log" else values
        return pd.DataFrame(values, self.log_scores.index, self.log_scores.columns).loc[
            self._scored
        ]

    def breaches(self, level: float | None = None) -> pd.DataFrame:
        """Whether the loss passed the value at risk, by date and model. The default `level` is the
        smallest."""
        at_risk = self._at(self.value_at_risk, self._level(level or min(self.levels)))
        beyond = self.returns.to_numpy()[:, None] < -at_risk
        return pd.DataFrame(beyond, self.log_scores.index, self.log_scores.columns).loc[
            self._scored
        ]

    def diebold_mariano(self, loss: Loss = "fz0", level: float | None = None) -> pd.DataFrame:
        """For each pair: the mean of the first model's loss less the other's, and the z statistic
        and two-sided p-value that it is zero."""
        losses = self._comparable(loss, level)
        each = dict(zip(losses.columns, losses.to_numpy().T, strict=True))
        pairs = [(one, other) for one in each for other in each if one != other]
        gaps = [each[one] - each[other] for one, other in pairs]
        rows = [(gap.mean(), *tail_scores.diebold_mariano(gap)) for gap in gaps]
        index = pd.MultiIndex.from_tuples(pairs, names=["model", "against"])
        return pd.DataFrame(rows, index, ["difference", "statistic", "p_value"])

    def confidence_set(
        self, loss: Loss = "fz0", level: float | None = None, seed: int = 0
    ) -> pd.Series:
        """Each model's p-value in the model confidence set of Hansen, Lunde and Nason (2011). The
        models above 0.1 include the best one, with 90% confidence."""
        from arch.bootstrap import MCS

        losses = self._comparable(loss, level)
        check_enough(len(losses))
        # The test divides by the spread of each difference, so twins enter as one.
        distinct, twin = np.unique(losses.to_numpy(), axis=1, return_inverse=True)
        p_values = np.ones(distinct.shape[1])
        if len(p_values) > 1:
            test = MCS(distinct, _SET_SIZE, seed=arguments.seed_number(seed))
            test.compute()
            p_values = test.pvalues.sort_index().to_numpy()[:, 0]
        return pd.Series(p_values[twin.ravel()], losses.columns, name="p-value")

    def check_forecasts(self, model: Hashable) -> ForecastChecks:
        """All the tests of `check_forecasts`, for one model."""
        if model not in self.value_at_risk:
            raise InputError(
                f"There is no {quoted(model)}. Pick from {listed(self.value_at_risk)}."
            )
        transforms = self.transforms.loc[self._scored].iloc[
            :, list(self.value_at_risk).index(model)
        ]
        check_enough(len(transforms))
        by_date = self.returns, self.value_at_risk[model], self.expected_shortfall[model]
        return ForecastChecks(transforms, self.levels, (), *by_date, self._in_percent)

    @cached_property
    def record(self) -> pd.DataFrame:
        """By model: the breaches at the smallest level, their test, and the mean scores."""
        counts, fz0 = self._counts(min(self.levels)), self._comparable("fz0").mean()
        return counts.assign(fz0=fz0, log_score=-self.losses("log").mean())

    @cached_property
    def tests(self) -> pd.DataFrame:
        """By level and model: the breaches, the p-values of their tests, and the mean losses."""
        checks = [self.check_forecasts(model).tests["p_value"] for model in self.value_at_risk]
        tests = {
            "independence_p": "VaR independence",
            "conditional_coverage_p": "VaR conditional coverage",
            "shortfall_p": "ES",
        }

        def at(level: float) -> pd.DataFrame:
            found = {
                name: [each[f"{100 * level:g}% {test}"] for each in checks]
                for name, test in tests.items()
            }
            losses = self.losses("quantile", level).mean(), self._comparable("fz0", level).mean()
            return self._counts(level).assign(**found, quantile_loss=losses[0], fz0=losses[1])

        return pd.concat(map(at, self.levels), keys=self.levels).rename_axis(["level", "model"])

    def summary(self) -> Summary:
        """The models, best first by FZ0 loss. Its `tables` also hold every test."""
        pairs, table = self.diebold_mariano(), self.record.sort_values("fz0", kind="stable")
        best, level, dates = table.index[0], min(self.levels), self.returns.index[self._scored]
        p_values = pairs["p_value"].to_dict()
        table["against_best_p"] = [p_values.get((model, best), np.nan) for model in table.index]
        if table["fz0"].notna().to_numpy().all():
            table["confidence_set_p"] = self.confidence_set()
        tests = self.tests.loc[level]
        table = table.join(tests[["conditional_coverage_p"]])
        table["shortfall_p"] = self.tests.loc[self._level(None)]["shortfall_p"]
        headings = {
            "fz0": ("FZ0", "{:.3f}"),
            "against_best_p": ("DM p", "{:.3f}"),
            "confidence_set_p": ("MCS p", "{:.3f}"),
            "log_score": ("log score", "{:.3f}"),
            "breaches": ("breaches", "{:,}"),
            "kupiec_p": ("Kupiec p", "{:.3f}"),
            "conditional_coverage_p": ("Chr. p", "{:.3f}"),
            "shortfall_p": ("ES p", "{:.3f}"),
            "zone": ("zone", "{}"),
        }
        shown = {
            heading: ["" if pd.isna(x) else form.format(x) for x in table[name]]
            for name, (heading, form) in headings.items()
            if name in table
        }
        beaten = table.index[table["against_best_p"].to_numpy() < _SIGNIFICANCE]
        facts = {
            "Forecasts": f"{len(dates):,}, from {when(dates[0])} to {when(dates[-1])}",
            "Lowest loss": quoted(best),
            "Clearly worse": listed(beaten, len(beaten)) or "none",
            f"{100 * level:g}% breaches due": f"{level * len(dates):.1f}",
        }
        notes = [
            *self.notes,
            f"FZ0 scores the {100 * self._level(None):g}% value at risk and expected shortfall "
            "(ES); lower is better. DM tests each model against the first (Diebold and Mariano), "
            "and those with an MCS p-value over 0.1 form the 90% model confidence set.",
            "A small p-value rejects the number of breaches (Kupiec), their number and timing "
            "(Christoffersen), or the ES (Du and Escanciano). The zone is Basel's traffic light "
            f"for the last {min(_BASEL_PERIODS, len(dates))} periods.",
        ]
        tables = {"models": table, "tests": self.tests, "pairs": pairs}
        return summarize(
            "Forecasts out of sample", facts, pd.DataFrame(shown, table.index), notes, tables
        )

    def plot(self) -> "figures.Figure":
        """The losses against each model's value at risk, and the running difference in score."""
        return figures.draw("plot_league", self)

    def __repr__(self) -> str:
        return f"<League: {listed(self.value_at_risk)}; {self._scored.sum():,} forecasts each>"

    @property
    def _scored(self) -> np.ndarray:
        return self.returns.notna().to_numpy()

    def _level(self, level: float | None) -> float:
        if level is None:
            return min(self.levels, key=lambda each: abs(each - _SHORTFALL_LEVEL))
        if level not in self.levels:
            raise InputError(f"`level` must be one of {self.levels}, not {level!r}.")
        return level

    def _at(self, by_model: dict[Hashable, pd.DataFrame], level: float) -> np.ndarray:
        return np.transpose([each[level] for each in by_model.values()])

    def _comparable(self, loss: Loss, level: float | None = None) -> pd.DataFrame:
        """The models that have this loss, on the dates that they all have it."""
        return self.losses(loss, level).dropna(axis=1, how="all").dropna()

    def _counts(self, level: float) -> pd.DataFrame:
        beyond = self.breaches(level)
        counts, recent = beyond.to_numpy().sum(0).tolist(), beyond.to_numpy()[-_BASEL_PERIODS:]
        columns = {
            "periods": len(beyond),
            "breaches": counts,
            "expected": level * len(beyond),
            "kupiec_p": [tail_scores.kupiec(count, len(beyond), level) for count in counts],
            "zone": [
                tail_scores.traffic_light(k, len(recent), level) for k in recent.sum(0).tolist()
            ],
        }
        return pd.DataFrame(columns, beyond.columns)

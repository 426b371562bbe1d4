"""What every fit and posterior offers."""

import abc
import contextlib
import dataclasses
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Literal, Protocol, Self

import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree
from numpy.typing import ArrayLike

from jaxregime.data.arguments import Weights, portfolio_weights
from jaxregime.data.checks import looks_like_percent, observed_rows
from jaxregime.data.new_rows import append_rows
from jaxregime.errors import UnavailableError
from jaxregime.process.contract import Process
from jaxregime.process.particles import HiddenVariance
from jaxregime.results import figures
from jaxregime.results.forecast import Forecast, forecast
from jaxregime.results.history import ByName, History, average, for_each, log_mean
from jaxregime.results.model_checks import check_finite_likelihoods
from jaxregime.results.storage import Saves
from jaxregime.results.summary import Summarized

View = Literal["filtered", "smoothed"]
Statistics = dict[str, dict[str, Array]]

_CURES = {"jumps": " Try fit_jump_hmm.", "local jumps": " Pass `local_jumps` to fit_jump_hmm."}


class Specification(Protocol):
    """What a result asks of its `Estimator`, which describes each member."""

    @property
    def name(self) -> str: ...

    @property
    def notes(self) -> tuple[str, ...]: ...

    def fit(self, returns: ArrayLike) -> "Result": ...

    def statistics(self, model: PyTree, returns: pd.DataFrame) -> Statistics: ...

    def _remarks(self, result: "Result") -> list[str]: ...

    def _admit(self, returns: pd.DataFrame, fitted: int) -> pd.DataFrame: ...

    def _along(self, model: Process, returns: pd.DataFrame) -> Process: ...

    def _driven_by(self, drivers: ArrayLike) -> Self: ...


class Result(Saves, Summarized):
    """A model that has been estimated, with the returns that it has seen.

    A series by date is *smoothed*, from the whole sample, unless its name says *filtered*, which is
    from that date and those before it. Each is computed on first use. One that the model lacks
    raises an error that is both an `InputError` and an `AttributeError`.
    """

    specification: Specification
    """The settings that the model was fitted with. It is the same as `estimator`."""
    returns: pd.DataFrame
    """The fitted sample, then any rows added by `update`."""

    @property
    def estimator(self) -> Specification:
        """The settings that the model was fitted with. `specification` is another name for them."""
        return self.specification

    @property
    @abc.abstractmethod
    def sample(self) -> pd.DataFrame:
        """The rows that the parameters were estimated on."""

    @property
    @abc.abstractmethod
    def cautions(self) -> list[str]:
        """Sentences on what is doubtful, and what to try. The fit raised each as a warning."""

    @property
    def converged(self) -> bool:
        """Whether the result has no `cautions`."""
        return not self.cautions

    @property
    def notes(self) -> list[str]:
        """Sentences that a reader of its figures should know, though nothing is wrong."""
        return [*self.estimator.notes, *self.estimator._remarks(self)]

    @property
    def observations(self) -> int:
        """The number of periods with at least one return."""
        return int(observed_rows(self.returns).sum())

    @property
    def log_likelihoods(self) -> pd.Series:
        """The log of each period's forecast density, given the periods before it. It is NaN for a
        model that has no density."""
        values = log_mean([history.readings.log_likelihood for history in self._histories])
        return pd.Series(values, self.returns.index, name="log-likelihood")

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of all of `returns`. It never includes a penalty."""
        return float(self.log_likelihoods.to_numpy().sum())

    @property
    def filtered(self) -> pd.DataFrame:
        """Regime probabilities by date, from each date and those before it. A GARCH model without
        regimes has one column."""
        return self._table("filtered", "regimes")

    @property
    def smoothed(self) -> pd.DataFrame:
        """Regime probabilities by date, from the whole sample."""
        return self._table("smoothed", "regimes")

    @property
    def belief(self) -> pd.Series:
        """The filtered regime probabilities after the last period."""
        probs = np.mean([history.pieces[-1].probs[-1] for history in self._histories], axis=0)
        regimes = pd.RangeIndex(len(probs), name="regime (filtered)")
        return pd.Series(probs, regimes, name=self.returns.index[-1])

    @property
    def volatility(self) -> pd.DataFrame:
        """The standard deviation of each date's return, averaged over the regimes or other hidden
        states. A model of stochastic volatility leaves its jumps out."""
        return self._table("smoothed", "volatility")

    @property
    def filtered_volatility(self) -> pd.DataFrame:
        """The `volatility`, judged from each date and those before it."""
        return self._table("filtered", "volatility")

    @property
    def jump_probability(self) -> pd.Series:
        """The probability of at least one jump in the returns, by date."""
        return self._series("smoothed", "jump_probability")

    @property
    def filtered_jump_probability(self) -> pd.Series:
        """The probability of a jump, from each date and those before it, as a backtest needs it."""
        return self._series("filtered", "jump_probability")

    @property
    def jump_size(self) -> pd.DataFrame:
        """The expected part of each return that came from jumps, a jump HMM's local ones aside."""
        return self._table("smoothed", "jump_size")

    def forecast(self, horizon: int = 1, *, cumulative: bool = True) -> Forecast:
        """The distribution of the log return over the next `horizon` periods, or with
        `cumulative=False` in the last of them alone. A posterior's forecast includes the
        uncertainty about the parameters."""
        return self._forecast(self._histories, horizon, cumulative)

    def variance_parts(self, weights: Weights | None = None) -> pd.Series:
        """A portfolio's variance in the coming period, in three parts that add up to it: the level
        of volatility, which is what a calm period with no jump would have; what the chance of other
        regimes adds; and what jumps add. The weights are equal by default."""
        w, made = portfolio_weights("weights", weights, self.returns.columns), self._next_period

        def variance(*cases: tuple[int | None, bool | None]) -> float:
            """In the first of the cases that the model can tell."""
            for case in cases:
                with contextlib.suppress(UnavailableError):
                    return float(w @ made.given(*case).cov.to_numpy() @ w)
            return float(w @ made.cov.to_numpy() @ w)

        steps = [0, variance((0, False), (0, None)), variance((None, False)), variance()]
        return pd.Series(np.diff(steps), ["volatility level", "regime", "jumps"], name="variance")

    def update(self, new_returns: ArrayLike) -> Self:
        """A result with the same parameters that has also seen `new_returns`.

        The new returns may be empty, and may repeat dates that were seen before, if they agree on
        those. Otherwise an `InputError` names the date.
        """
        return self._seeing(append_rows(self.returns, new_returns))

    def refit(self) -> "Result":
        """Estimate the model afresh, with the same settings, on all the rows seen."""
        return self.estimator.fit(self.returns)

    def plot(self) -> "figures.Figure":
        """A matplotlib figure of the result."""
        return figures.draw("plot_result", self)

    @abc.abstractmethod
    def _models(self, most: int | None = None) -> Sequence[Process]:
        """The models that results by date, forecasts and simulations average over."""

    @abc.abstractmethod
    def _with_returns(self, returns: pd.DataFrame) -> Self: ...

    @property
    @abc.abstractmethod
    def _smoothed(self) -> ByName: ...

    @property
    def _usable(self) -> bool:
        """Whether it is a sound model, converged or not."""
        return True

    @property
    def _series_names(self) -> set[str]:
        """Those of its smoothed series that its model has."""
        return {"smoothed" if name == "regimes" else name for name in self._smoothed}

    def _seeing(self, returns: pd.DataFrame) -> Self:
        """`returns` begin with those that it has seen, so the filters need only go on."""
        if len(returns) == len(self.returns):
            return self
        later = self._with_returns(self.estimator._admit(returns, len(self.sample)))
        # A third zero in a row can turn the two before it into gaps.
        if np.array_equal(
            later.returns.to_numpy()[: len(self.returns)][-2:], self.returns.to_numpy()[-2:], True
        ):
            vars(later)["_earlier"] = vars(self).get("_histories") or vars(self).get("_earlier")
        vars(later)["_in_percent"] = self._in_percent
        return later

    @cached_property
    def _in_percent(self) -> bool:
        return looks_like_percent(self.returns.to_numpy())

    @cached_property
    def _histories(self) -> list[History]:
        x, earlier = self.returns.to_numpy(), vars(self).get("_earlier")
        if earlier:
            found = for_each(lambda i: self._carried(earlier[i]).through(x), len(earlier))
        else:
            models = self._models()
            found = for_each(lambda i: History.of(models[i], x, i), len(models))
        if not found[0].model.has_density:
            return found
        new = (history.pieces[len(earlier[0].pieces) if earlier else 0 :] for history in found)
        levels = [np.concatenate([piece.log_likelihood for piece in pieces]) for pieces in new]
        check_finite_likelihoods(np.max(levels, axis=0), self.returns.index[-len(levels[0]) :])
        return found

    def _carried(self, history: History) -> History:
        return dataclasses.replace(
            history, model=self.estimator._along(history.model, self.returns)
        )

    @cached_property
    def _filtered(self) -> ByName:
        return average([history.filtered() for history in self._histories])

    @cached_property
    def _next_period(self) -> Forecast:
        return self.forecast()

    def _forecast(self, histories: Sequence[History], horizon: int, cumulative: bool) -> Forecast:
        made = forecast(histories, self.returns.columns, horizon, cumulative, self._in_percent)
        return dataclasses.replace(made, _returns=self.returns)

    def _by_date(self, view: View, name: str) -> np.ndarray:
        """NaN on any dates that have not been smoothed."""
        found = self._filtered if view == "filtered" else self._smoothed
        hidden_variance = name == "regimes" and isinstance(self._models(1)[0], HiddenVariance)
        if name not in found or hidden_variance:
            what = re.sub("^(local )?jump .*", r"\1jumps", name.replace("_", " "))
            raise UnavailableError(f"{self.estimator.name} has no {what}.{_CURES.get(what, '')}")
        return self._to_date(found[name])

    def _to_date(self, values: np.ndarray) -> np.ndarray:
        later = np.full((len(self.returns) - len(values), *values.shape[1:]), np.nan)
        return np.concatenate([values, later])

    def _series(self, view: View, name: str) -> pd.Series:
        label = f"{view} {name.replace('_', ' ')}"
        return pd.Series(self._by_date(view, name), self.returns.index, name=label)

    def _table(self, view: View, name: str) -> pd.DataFrame:
        values, index = self._by_date(view, name), self.returns.index
        if name == "regimes":
            regimes = pd.RangeIndex(values.shape[1], name=f"regime ({view})")
            return pd.DataFrame(values, index, regimes)
        table = pd.DataFrame(values, index, self.returns.columns)
        return name_columns(table, f"{view} {name.replace('_', ' ')}")


def name_columns(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Labels with several levels keep their own names."""
    return table.rename_axis(columns=name) if table.columns.nlevels == 1 else table

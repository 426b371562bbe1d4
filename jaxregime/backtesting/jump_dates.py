"""The dates on which each asset jumped, alone or with others, and returns cleaned of them."""

import dataclasses
from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxregime.backtesting.detectors import DETECTORS
from jaxregime.backtesting.past import Past
from jaxregime.data import arguments
from jaxregime.data.checks import as_table, check_estimable
from jaxregime.data.overrides import check_choice
from jaxregime.data.remarks import counted, quoted, when
from jaxregime.errors import ConvergenceWarning, InputError, warn
from jaxregime.estimators.base import PointEstimator
from jaxregime.estimators.sizes import check_complete
from jaxregime.evaluation.refits import Refit
from jaxregime.numerics.padding import capacity
from jaxregime.results.history import History
from jaxregime.results.progress import progress

Detector = Literal["garji", "jump-hmm", "svcj"]
Replacement = Literal["recent", "median", "third"]

# From a jump's return, and the asset's earlier ones. Hyde, Nguyen and Poon, section 2.1.
REPLACEMENTS: dict[str, Callable[..., float]] = {
    "recent": lambda jump, earlier: np.clip(jump, earlier[-8:].min(), earlier[-8:].max()),
    "median": lambda jump, earlier: np.sign(jump) * min(abs(jump), 5 * np.median(np.abs(earlier))),
    "third": lambda jump, earlier: jump / 3,
}
_SYSTEMIC = 6
_MOST_JUMP_SHARE = 0.25


def detect_jumps(
    returns: ArrayLike,
    detector: Detector = "garji",
    threshold: float = 0.5,
    *,
    smoothed: bool = False,
    seed: int = 0,
) -> "JumpDates":
    """Fit a model to each column alone, on the whole sample, and date its jumps.

    Args:
        returns: Log returns with no gaps, with one column per asset.
        detector: The model: "garji", "jump-hmm" with two regimes, or "svcj" at its posterior mode.
        threshold: The least probability that counts as a jump.
        smoothed: Whether to judge each date from the whole sample, and not from the dates up to it.
            The parameters come from the whole sample either way.
        seed: The seed of the random starting points.

    Returns:
        A `JumpDates`. A column whose fit fails has no jumps, and draws a `ConvergenceWarning`.

    Raises:
        InputError: The returns have gaps or are too few, or an argument is not valid.
    """
    cure = "Use weekly returns if the gaps are holidays, or leave out the column."
    check_complete(table := as_table(returns), "Every return is needed", cure)
    check_detection(detector, threshold)
    view = "smoothed" if arguments.flag("smoothed", smoothed) else "filtered"
    settings = arguments.seed_number(seed), len(table), capacity(len(table))
    past = Past(table, pd.Series(0.0, table.columns), 0.0, *settings)
    with progress("Dating jumps", table.shape[1]) as report:
        estimates = fit_columns(DETECTORS[detector], past, None, report)
    columns = table.columns.rename(f"{view} jump probability")
    probability = pd.DataFrame(jump_probabilities(estimates, past, view), table.index, columns)
    probability.loc[:, [estimate is None for estimate in estimates]] = np.nan
    return JumpDates(table, probability, float(threshold))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class JumpDates:
    """The dates on which each asset jumped. `detect_jumps` finds them."""

    returns: pd.DataFrame
    """The log returns that were searched for jumps."""
    probability: pd.DataFrame
    """The probability of at least one jump, by date and asset. It is NaN for an asset that no model
    fitted."""
    threshold: float
    """The least probability that counts as a jump."""

    @property
    def jumps(self) -> pd.DataFrame:
        """Whether each asset jumped, by date and asset."""
        return self.probability >= self.threshold

    @property
    def counts(self) -> pd.Series:
        """How many assets jumped on each date."""
        counts = self.jumps.to_numpy().sum(1)
        return pd.Series(counts, self.returns.index, name="assets that jumped")

    def co_jumps(self, min_assets: int = 2) -> pd.DataFrame:
        """The dates on which at least so many assets jumped: how many, which, and their mean
        return."""
        min_assets = arguments.whole_number("min_assets", min_assets, 1, 10**9)
        chosen = self.counts.to_numpy() >= min_assets
        jumps, x = self.jumps.to_numpy()[chosen], self.returns.to_numpy()[chosen]
        columns = {
            "count": jumps.sum(1),
            "assets": [tuple(self.returns.columns[row]) for row in jumps],
            "mean_return": (x * jumps).sum(1) / jumps.sum(1),
        }
        return pd.DataFrame(columns, self.returns.index[chosen])

    def systemic_dates(self, min_assets: int | None = None) -> pd.Index:
        """The dates on which at least `min_assets` jumped. The default is six assets, or all of
        them if there are fewer."""
        min_assets = min(_SYSTEMIC, self.returns.shape[1]) if min_assets is None else min_assets
        return self.co_jumps(min_assets).index

    def cleaned(self, replacement: Replacement = "recent") -> pd.DataFrame:
        """The returns with each jump cut back: to the range of the 8 returns before it
        ("recent"), to 5 times the median size of those before it ("median"), or to a "third"."""
        check_replacement(replacement)
        x = replace_jumps(self.returns.to_numpy(), self.jumps.to_numpy(), replacement)
        return pd.DataFrame(x, self.returns.index, self.returns.columns)

    def __repr__(self) -> str:
        dates, jumps = self.returns.index, counted(int(self.counts.to_numpy().sum()), "jump")
        return (
            f"<JumpDates: {jumps} and {counted(len(self.co_jumps()), 'date')} with co-jumps, "
            f"{when(dates[0])} to {when(dates[-1])}>"
        )


def check_detection(detector: object, threshold: object) -> None:
    check_choice("detector", str(detector), tuple(DETECTORS))
    arguments.number("threshold", threshold, above=0, below=1)


def check_replacement(replacement: object) -> None:
    check_choice("replacement", str(replacement), tuple(REPLACEMENTS))


def fit_columns(
    estimator: PointEstimator,
    past: Past,
    previous: list[Refit | None] | None,
    report: Callable[[int], None] = lambda done: None,
) -> list[Refit | None]:
    """A column whose fit fails keeps its last model, or has none, and spoils no other."""
    if previous is None:
        estimator._check_size(past._column(0).returns)
        check_estimable(past.returns)
    estimates = list(previous or [None] * past.returns.shape[1])
    for position, asset in enumerate(past.returns.columns):
        try:
            column = past._column(position)
            estimates[position] = _if_rare(column._refit(estimator, estimates[position]), column)
        except InputError as error:
            fate = "keeps its last model" if estimates[position] else "has no jumps detected"
            warn(f"{quoted(asset)} {fate}. {error}", ConvergenceWarning)
        report(position + 1)
    return estimates


def _if_rare(estimate: Refit, column: Past) -> Refit:
    """Cutting back the jumps of any other model would shrink ordinary volatility."""
    share = (jump_probabilities([estimate], column, "filtered") >= 0.5).mean()
    if share > _MOST_JUMP_SHARE:
        raise InputError(
            f"The fit takes {share:.0%} of its returns for jumps, too many to be outliers. "
            "Use a longer window, or another detector."
        )
    return estimate


def jump_probabilities(estimates: list[Refit | None], past: Past, view: str) -> np.ndarray:
    """By period and asset."""
    probabilities = np.zeros(past.returns.shape)
    for position, estimate in enumerate(estimates):
        if estimate is not None:
            x = past.returns.to_numpy()[:, [position]]
            history = History.of(estimate["result"]._models()[0], x)
            found = history.smoothed(x)[0] if view == "smoothed" else history.filtered()
            probabilities[:, position] = found["jump_probability"]
    return probabilities


def replace_jumps(x: np.ndarray, jumps: np.ndarray, replacement: str) -> np.ndarray:
    """The first row, with nothing before it, stays as it is."""
    cleaned = x.copy()
    for row, column in np.argwhere(jumps):
        if row:
            cleaned[row, column] = REPLACEMENTS[replacement](x[row, column], x[:row, column])
    return cleaned

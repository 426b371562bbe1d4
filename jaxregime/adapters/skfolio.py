"""A model's forecast as a prior for skfolio's optimisers: `pip install jaxregime[skfolio]`."""

import math
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfolio.prior import BasePrior, ReturnDistribution
from sklearn.utils.validation import validate_data

from jaxregime.adapters.fitting import fitted
from jaxregime.data import arguments
from jaxregime.data.checks import as_table, looks_like_percent
from jaxregime.data.kinds import TOTAL_LOSS
from jaxregime.data.remarks import quoted, when
from jaxregime.decisions.exclusions import exclusions
from jaxregime.decisions.outlook import Outlook
from jaxregime.decisions.revaluation import MOST_RISE
from jaxregime.errors import InputError
from jaxregime.estimators.base import Estimator

__all__ = ["RegimePrior"]


class RegimePrior(BasePrior):
    """Fits a model to skfolio's simple returns, and gives its forecast as simple returns.

    The scenarios are draws of the forecast, jumps included. The mean and covariance are those of a
    log-normal distribution with the forecast's moments, and so have no simulation error. An asset
    with no current price is NaN in all three, which skfolio takes as not investable.

    Args:
        model: A name from `jaxregime.estimators.names()`, or an estimator.
        regimes: The number of regimes. None leaves the model's own, which is usually 2.
        jumps: Whether the assets can jump together. None leaves the model's own.
        horizon: The number of periods that a return spans.
        scenarios: The number of scenarios to draw.
        seed: The seed of the draws. Unless it is 0, it also takes the place of an estimator's own.

    Attributes:
        return_distribution_: What skfolio's optimisers read.
        result_: The fit or posterior, which is of log returns.
    """

    def __init__(
        self,
        model: str | Estimator = "regime-dcc",
        *,
        regimes: int | None = None,
        jumps: bool | None = None,
        horizon: int = 1,
        scenarios: int = 10_000,
        seed: int = 0,
    ) -> None:
        self.model, self.regimes, self.jumps = model, regimes, jumps
        self.horizon, self.scenarios, self.seed = horizon, scenarios, seed

    def fit(self, X: ArrayLike, y: object = None, **fit_params: object) -> Self:
        """Fit the model, and draw the scenarios.

        Args:
            X: Decimal simple returns, with the rows in order of time.
            y: Ignored.

        Returns:
            The prior itself, with `return_distribution_` and `result_` set.

        Raises:
            InputError: A setting is not valid, or the model cannot be fitted to these returns.
        """
        count = arguments.whole_number("scenarios", self.scenarios, 2, 10**7)
        returns = _log_returns(as_table(X))
        validate_data(self, returns, skip_check_array=True)  # pyright: ignore[reportArgumentType]
        tradable = exclusions(returns)[0]
        listed = returns.notna().to_numpy().any(0)
        settings = {"regimes": self.regimes, "jumps": self.jumps, "seed": self.seed}
        self.result_ = fitted(self.model, returns.loc[:, listed], **settings)

        outlook, kept = Outlook.of(self.result_.forecast(self.horizon)), tradable[listed]
        drawn = outlook.scenarios(count, self.seed)[:, kept]
        cov = outlook.cov[np.ix_(kept, kept)]
        growth, assets = np.exp(outlook.mean[kept] + np.diag(cov) / 2), len(tradable)
        mu, covariance, simple = (
            np.full(shape, np.nan) for shape in (assets, (assets, assets), (len(drawn), assets))
        )
        mu[tradable] = growth - 1
        covariance[np.ix_(tradable, tradable)] = np.outer(growth, growth) * np.expm1(cov)
        simple[:, tradable] = np.expm1(np.minimum(drawn, math.log(MOST_RISE)))
        self.return_distribution_ = ReturnDistribution(mu, covariance, simple)
        return self


def _log_returns(simple: pd.DataFrame) -> pd.DataFrame:
    if looks_like_percent(simple):
        raise InputError(arguments.needs_decimals("skfolio", fitted=False))
    x = simple.to_numpy()
    for row, column in np.argwhere(x < -1)[:1]:
        raise InputError(
            f"{quoted(simple.columns[column])} has {x[row, column]:g} on "
            f"{when(simple.index[row])}, but no simple return is below -1. Pass simple returns, as "
            "skfolio's prices_to_returns gives them."
        )
    logs = np.where(x == -1, TOTAL_LOSS, np.log1p(np.where(x == -1, 0, x)))
    return pd.DataFrame(logs, simple.index, simple.columns)

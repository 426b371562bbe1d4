"""A regime model for scikit-learn's pipelines and searches: `pip install jaxregime[sklearn]`."""

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from jaxregime.adapters.fitting import fitted
from jaxregime.data.checks import as_table
from jaxregime.data.new_rows import is_dated
from jaxregime.data.remarks import listed
from jaxregime.data.schedule import plain_dates
from jaxregime.errors import InputError
from jaxregime.estimators.base import Estimator
from jaxregime.results.result import Result

__all__ = ["RegimeModel"]


class RegimeModel(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Filtered regime probabilities as features, and the log-likelihood as a score.

    `X` holds log returns, with its rows in order of time. The result for a row depends on no later
    row. Rows dated after the fitted sample carry its filter on; any others start it afresh.

    Args:
        model: A name from `jaxregime.estimators.names()`, or an estimator.
        regimes: The number of regimes. None leaves the model's own, which is usually 2.
        jumps: Whether the assets can jump together. None leaves the model's own.
        seed: The seed of the random starting points. Unless it is 0, it takes the place of an
            estimator's own.

    Attributes:
        result_: The fit or posterior.
    """

    def __init__(
        self,
        model: str | Estimator = "jump-hmm",
        *,
        regimes: int | None = None,
        jumps: bool | None = None,
        seed: int = 0,
    ) -> None:
        self.model, self.regimes, self.jumps, self.seed = model, regimes, jumps, seed

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Fit the model.

        Args:
            X: Log returns, with the rows in order of time.
            y: Ignored.

        Returns:
            The estimator itself, with `result_` set.

        Raises:
            InputError: A setting is not valid, or the model cannot be fitted to these returns.
        """
        table = self._table(X, reset=True)
        settings = {"regimes": self.regimes, "jumps": self.jumps, "seed": self.seed}
        self.result_ = fitted(self.model, table, **settings)
        self._n_features_out = len(self.result_.belief)
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Each regime's probability by row, given that row and those before it. Regime 0 is the
        calmest."""
        result, rows = self._through(X)
        return result.filtered.to_numpy()[rows]

    def transform(self, X: ArrayLike) -> np.ndarray:
        """The same as `predict_proba`."""
        return self.predict_proba(X)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The likeliest regime of each row."""
        return self.predict_proba(X).argmax(1)

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """The log of each row's forecast density, given the rows before it."""
        result, rows = self._through(X)
        if not result._models(1)[0].has_density:
            raise InputError(f"{result.estimator.name} has no density to score. Use another model.")
        return result.log_likelihoods.to_numpy()[rows]

    def score(self, X: ArrayLike, y: object = None) -> float:
        """The mean of `score_samples`. Higher is better."""
        return float(self.score_samples(X).mean())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _table(self, X: ArrayLike, reset: bool) -> pd.DataFrame:
        table = as_table(X)
        validate_data(self, table, reset=reset, skip_check_array=True)  # pyright: ignore
        return table

    def _through(self, X: ArrayLike) -> tuple[Result, slice]:
        """A result that has filtered these rows, and where they are in it."""
        check_is_fitted(self)
        table, result = self._table(X, reset=False), self.result_
        seen = result.returns
        named = not any(isinstance(each.columns, pd.RangeIndex) for each in (seen, table))
        if named and not table.columns.equals(seen.columns):
            raise InputError(f"`X` must have the fitted columns, in order: {listed(seen.columns)}.")
        table, rows = table.set_axis(seen.columns, axis=1), slice(-len(table), None)
        dated = is_dated(seen.index) and is_dated(table.index)
        if dated and plain_dates(table.index).values[0] > plain_dates(seen.index).values[-1]:
            return result.update(table), rows
        return result._with_returns(result.estimator._admit(table, 0)), rows

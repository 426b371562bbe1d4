"""Fitting Markov-switching GARCH."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from jaxregime.data import arguments
from jaxregime.data.remarks import counted
from jaxregime.errors import InputError
from jaxregime.estimators import garch
from jaxregime.estimators.base import by_regime, fit_function, flag, padded, setting, whole
from jaxregime.estimators.driven import Drivable
from jaxregime.estimators.sizes import check_overlap
from jaxregime.models.mmsg.likelihood import MMSGLikelihood
from jaxregime.models.mmsg.model import MMSG as Model
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.linalg import correlation, diagonal, mean_off_diagonal
from jaxregime.numerics.padding import Mask, has_gaps, masked_cov
from jaxregime.numerics.status import Status
from jaxregime.results.estimate import Coordinates
from jaxregime.results.result import Statistics

MAX_REGIMES = 10

_masked_cov, _status = quick_jit(masked_cov), quick_jit(MMSGLikelihood.status)


@dataclasses.dataclass(frozen=True)
class MMSG(Drivable[Model], garch.MultiStart[Model]):
    """Estimate multivariate Markov-switching GARCH (MMSG): hidden regimes that each have their own
    moving covariance.

    Args:
        returns: Log returns, with one row per period and one column per asset. NaN is a missing
            return.
        regimes: The number of regimes. They come back in order of rising total variance. One regime
            is the plain BEKK model of Baba, Engle, Kraft and Kroner.
        orders: The numbers of lags of the shocks, and of the covariance. (0, 0) holds the
            covariances constant.
        bekk: "diagonal", or "full" to let each asset's shocks and variance spill over to the
            others.
        mixture: Whether each period's regime is drawn afresh, which gives normal-mixture GARCH.
        regime_means: Whether each regime has its own mean, which skews the returns.
        leverage: Whether falls and rises move the covariance differently.
        shocks: "normal", or "t" for Student's t with the same degrees of freedom in all regimes.
        drivers: Dated outside series, such as the VIX. The transition probabilities are then a
            logit in their last known values.
        starts: The number of searches.
        seed: The seed of the random starting points. The same seed gives the same fit.
        max_iterations: The most iterations of each search.

    Returns:
        A `Fit`, whose parameters are per period and in the units of the returns. If the search did
        not converge, a `ConvergenceWarning` says so.

    Raises:
        InputError: A setting is not valid, or the returns cannot be fitted, as when they are too
            few or look like prices.

    Examples:
        >>> import jaxregime as jr
        >>> fit = jr.fit_mmsg(jr.example_returns())
        >>> fit.filtered.columns.tolist()  # the regimes, calmest first
        [0, 1]
    """

    regimes: int = whole(2, 1, MAX_REGIMES)
    orders: tuple[int, int] = setting((1, 1), garch.lag_orders, ("reaction", "memory"))
    _: dataclasses.KW_ONLY
    bekk: str = setting("diagonal", arguments.choice, "diagonal", "full")
    mixture: bool = flag(False)
    regime_means: bool = flag(False)
    leverage: bool = flag(False)
    shocks: str = setting("normal", arguments.choice, "normal", "t")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.leverage and not self.orders[0]:
            raise InputError(
                "`leverage` acts on lagged shocks, so `orders` must have at least one."
            )
        if self.drivers is not None and (self.mixture or self.regime_means):
            raise InputError(
                "`drivers` cannot go with `mixture`, which has no transitions, or `regime_means`, "
                "whose shocks are measured from a constant long-run mean. Leave one out."
            )

    @property
    def name(self) -> str:
        extras = {
            "full BEKK": self.bekk == "full",
            "regime means": self.regime_means,
            "leverage": self.leverage,
            "t shocks": self.shocks == "t",
        }
        kind = "Mixture GARCH" if self.mixture else "MMSG"
        head = f"{kind}{self.orders} with {counted(self.regimes, 'regime')}"
        return ", ".join([head, *(extra for extra, used in extras.items() if used)])

    def _problem(self, x: PyTree, mask: Mask = None) -> MMSGLikelihood:
        flags = self.mixture, self.regime_means, self.leverage, self.shocks == "t"
        cov = _masked_cov(x, mask) if has_gaps(mask) else None  # It takes EM, so it is found once.
        return MMSGLikelihood(x, self.regimes, self.orders, self.bekk == "full", *flags, mask, cov)

    def _check_size(self, returns: pd.DataFrame) -> None:
        x, n = returns.to_numpy(), returns.shape[1]
        problem = self._problem(x)
        per_regime = (12 + 2 * sum(self.orders)) * x.size * n + 2 * problem.full * n**4
        floats = self.regimes * per_regime + 6 * problem.size**2
        garch.check_size(self.name, returns, problem.size, floats)
        check_overlap(returns)

    def _model(self, problem: MMSGLikelihood, coordinates: PyTree) -> Model:
        return _sorted_model(problem, coordinates)

    def _chain(self, model: Model, returns: pd.DataFrame, pad_to: int | None) -> Coordinates:
        return garch.coordinates(self._problem(*padded(returns, pad_to)), model)

    def _fault(self, likelihood: MMSGLikelihood, coordinates: PyTree) -> Status:
        return Status(int(_status(likelihood, coordinates)))

    def _cautions(self, model: Model, returns: pd.DataFrame) -> tuple[str, ...]:
        if np.isnan(radius := float(model.second_moment_radius)):
            return ("Whether the covariance is stationary could not be computed.",)
        caution = garch.not_stationary("The covariance", f"spectral radius {radius:.4f}")
        return (caution,) * (radius >= 1)

    def statistics(self, model: Model, returns: pd.DataFrame) -> Statistics:
        """The summary's table by regime, averaged over assets or pairs of them. Volatility and
        correlation are of the mean covariance over the sample, which exists even where the long-run
        one does not. Reaction and memory are weights in an asset's own variance."""

        def own_weight(factors: Array) -> Array | bool:
            own = factors if factors.ndim == 3 else diagonal(factors)
            return own.size > 0 and (own**2).sum(1).mean(1)

        cov = model.covariances(returns.to_numpy()).mean(0)
        rows = {
            "stay probability": self.regimes > 1 and diagonal(model.transition),
            "long-run share": self.regimes > 1 and model.initial,
            "mean": model.mean.mean(1),
            "volatility": jnp.sqrt(diagonal(cov)).mean(1),
            "correlation": model.assets > 1 and mean_off_diagonal(correlation(cov)),
            "reaction": own_weight(model.reaction),
            "leverage": model.leverage is not None and model.leverage.mean(1),
            "memory": own_weight(model.memory),
        }
        table = by_regime(rows)
        if model.dof is not None:
            table["degrees of freedom"] = {"overall": model.dof}
        return table | {"spectral radius": {"overall": model.second_moment_radius}}

    def nests(self, other: object) -> bool:
        if not isinstance(other, MMSG):
            return False
        switching = other.regimes > 1
        return (
            other.regimes <= self.regimes
            and bool(np.less_equal(other.orders, self.orders).all())
            and (self.bekk in ("full", other.bekk) or not any(other.orders))
            and (not switching or other.mixture >= self.mixture)
            and (not switching or other.regime_means <= self.regime_means)
            and other.leverage <= self.leverage
            and self.shocks in ("t", other.shocks)
        )


fit_mmsg = fit_function(MMSG, "fit_mmsg")


@quick_jit
def _sorted_model(problem: MMSGLikelihood, coordinates: Array) -> Model:
    return problem.model(coordinates)._sort_regimes(problem.returns, problem.mask)

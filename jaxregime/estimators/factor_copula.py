"""Fitting a factor copula: the margins by likelihood, then the copula by simulated moments."""

import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree
from numpy.typing import ArrayLike

from jaxregime.data import arguments
from jaxregime.data.arguments import NamedGroups
from jaxregime.data.remarks import counted, listed, quoted
from jaxregime.errors import InputError
from jaxregime.estimators import garch
from jaxregime.estimators.base import fit_function, padded, setting, whole, with_gaps_of
from jaxregime.estimators.gjr import OnMargins
from jaxregime.estimators.optima import distinct_optima
from jaxregime.estimators.sizes import check_memory, check_overlap, check_rows
from jaxregime.inference import information, mle, smm
from jaxregime.inference.em import Solution
from jaxregime.models.factor_copula import empirical
from jaxregime.models.factor_copula.model import FactorCopula as Model
from jaxregime.models.factor_copula.moments import CopulaMoments, orientation
from jaxregime.models.factor_copula.stages import CopulaStages, assemble
from jaxregime.numerics.status import Status
from jaxregime.results.estimate import Coordinates, Estimate
from jaxregime.results.progress import progress
from jaxregime.results.result import Statistics

_LEAST_ROWS, _LEAST_IN_A_TAIL = 100, 5
_DRAWS_A_PERIOD, _MOST_DRAWS = 8, 2**16
# Memory, in floats, that one start takes for each draw of each asset.
_FLOATS_A_DRAW = 30


def _quantiles(name: str, values: ArrayLike) -> tuple[float, ...]:
    found = sorted({arguments.number(name, q, above=0, below=1) for q in np.ravel(values)})
    if not found or not found[0] < 0.5 < found[-1]:
        raise InputError(
            f"`quantiles` must have one on each side of 0.5, to show the skew, but are {found}."
        )
    return tuple(found)


@dataclasses.dataclass(frozen=True)
class FactorCopula(OnMargins[Model]):
    """Estimate a GJR-GARCH model of each column's variance, and then a factor copula for the
    residuals, by simulated moments.

    Args:
        returns: Log returns, with one row per period and one column per asset. NaN is a missing
            return.
        loadings: Whether the loadings on the common factor are "free" or "equal". Two assets always
            get equal ones, since one pair cannot tell them apart. An asset that moves against the
            rest gets the opposite sign.
        regions: A dict from the name of a region to its columns. Each region gets a factor of its
            own.
        quantiles: The quantiles at which tail dependence is matched, beside rank correlation.
        margins: The `orders` of `fit_gjr`, for each asset's variance.
        autoregression: The number of lags of each return in its own mean.
        draws: The number of simulated periods behind the moments, rounded up to a power of 2. The
            default is 8 per period of the sample, from 4,096 to 65,536.
        starts: The number of searches.
        seed: The seed of the draws and of the starting points.
        max_iterations: The most iterations of each search.

    Returns:
        A `Fit`, whose parameters are per period and in the units of the returns. If the search did
        not converge, a `ConvergenceWarning` says so.

    Raises:
        InputError: A setting is not valid, or the returns cannot be fitted, as when they are too
            few or look like prices.
    """

    loadings: str = setting("free", arguments.choice, "free", "equal")
    _: dataclasses.KW_ONLY
    regions: Mapping[Hashable, Sequence[Hashable]] | NamedGroups | None = setting(
        None, arguments.groups
    )
    quantiles: Sequence[float] = setting((0.15, 0.2, 0.8, 0.85), _quantiles)
    autoregression: int = whole(1, 0, garch.MAX_LAGS)
    draws: int | None = setting(None, arguments.optional_whole_number, 1024, 2**22)
    starts: int = whole(4, 1, 1000)
    seed: int = whole(0, 0, arguments.MAX_SEED)

    @property
    def name(self) -> str:
        regions = f" and {counted(len(self.regions or ()), 'region')}" * bool(self.regions)
        return f"Factor copula with {self.loadings} loadings{regions} on {self._first.name}"

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "The copula matches moments, so the log-likelihood is not at its maximum. It smooths "
            "each asset's residuals through a few quantiles, which count as parameters.",
        )

    def search(self, returns: pd.DataFrame, start: Model | None, pad_to: int | None) -> Estimate:
        x, (periods, n) = returns.to_numpy(), returns.shape
        copula = (1 if self.loadings == "equal" else n) + len(self._regions(returns)) + 2
        # The margins' own parameters already set the residuals' location and scale.
        n_params = self._first._problem(x).size + n * (empirical.knots(periods) - 2) + copula
        check_rows(self.name, returns, n_params, _LEAST_ROWS)
        check_overlap(returns)
        fewest = returns.count().min()
        if fewest * min(self.quantiles[0], 1 - self.quantiles[-1]) < _LEAST_IN_A_TAIL - 1e-9:
            raise InputError(
                f"`quantiles` leave fewer than {_LEAST_IN_A_TAIL} of the {fewest:,} rows in a "
                "tail. Move them toward 0.5, or use more rows."
            )
        check_memory(_FLOATS_A_DRAW * self.starts * self._draws(periods) * n)
        with progress("Fitting a factor copula", 3) as report:
            first = self._first.search(returns, None, None)
            report(1)
            margins = first.model
            residuals = margins.filter(x).residuals
            problem = self._problem(residuals, returns)
            starts = problem.starts(jax.random.key(self.seed), self.starts)
            found = jax.device_get(smm.run_smm(problem, starts, self.max_iterations))
            report(2)
            if mle.is_degenerate(found.status[0]):
                raise InputError(f"The copula cannot be fitted. {Status(found.status[0]).advice}")
            usable = ~mle.is_degenerate(found.status)
            complete = functools.partial(_complete, problem, margins, residuals)
            optima = distinct_optima(found, usable, complete, returns)
        status = Status(max(first.status, int(found.status[0])))
        iterations = first.iterations + int(found.iterations[0])
        return Estimate(optima, n_params, periods, iterations, status, first.cautions)

    def _climb(self, model: Model, x: Array, sample: pd.DataFrame) -> Solution[Model]:
        first = self._first._climb(model.margins, x, sample)
        x, mask = with_gaps_of(sample, x)
        residuals = first.model._filter(x, mask is not None).residuals
        problem = self._problem(residuals, sample, model.loadings)
        start = problem.starts(jax.random.key(self.seed), 1)
        found = smm.run_smm(problem, start, self.max_iterations)
        model = _complete(problem, first.model, residuals, found.model[0])
        ending = first.iterations + found.iterations[0], jnp.maximum(first.status, found.status[0])
        return Solution(model, found.objective[0], *ending)

    def _coordinates(self, model: Model, returns: pd.DataFrame) -> Coordinates:
        """To first order the margins' error does not reach the copula (Oh and Patton, 2013)."""
        from scipy.linalg import block_diag

        x = returns.to_numpy()
        first = self._first._problem(*padded(returns))
        second = self._problem(model.margins.filter(x).residuals, returns)
        stages = CopulaStages(first, second, model.residuals)
        located = garch.coordinates(stages, model)
        margins, copula = stages.split(jnp.asarray(located.estimate))
        own, curvature = smm.scores(second, copula)
        scores = np.concatenate([information.scores(first, margins), own])
        products = scores @ scores.T
        # The simulated moments have a sampling error of their own, which is at most this.
        products[first.size :, first.size :] *= 1 + len(x) / self._draws(len(x))
        curvature = np.asarray(block_diag(information.curvature(first, margins), curvature))
        return located._replace(score_products=products, curvature=curvature)

    def statistics(self, model: Model, returns: pd.DataFrame) -> Statistics:
        """The margins and loadings by asset, then the factors."""
        rows = self._first.statistics(model.margins, returns)
        for i, asset in enumerate(returns.columns):
            rows[str(asset)]["loading"] = model.loadings[i]
        for name, members in self._regions(returns).items():
            rows[f"region {name}"] = {"loading": jnp.abs(model.region_loadings[members[0]])}
        return rows | {"common factor": {"dof": model.dof, "skew": model.skew}}

    def _settled(self, returns: pd.DataFrame) -> Self:
        self._regions(returns)
        loadings = "equal" if returns.shape[1] == 2 else self.loadings
        return dataclasses.replace(super()._settled(returns), loadings=loadings)

    def _draws(self, periods: int) -> int:
        draws = self.draws or min(_DRAWS_A_PERIOD * max(periods, 512), _MOST_DRAWS)
        return 1 << (draws - 1).bit_length()

    def _regions(self, returns: pd.DataFrame) -> dict[Hashable, tuple[int, ...]]:
        """The positions of each region's columns."""
        found, taken, columns = {}, set(), returns.columns
        for name, members in dict(self.regions or ()).items():
            if len(set(members)) < 2 or not set(members) < set(columns):
                raise InputError(
                    f"The region {quoted(name)} must list at least two, but not all, of "
                    f"{listed(columns)}. It lists {listed(members) or 'none'}."
                )
            if shared := [member for member in members if member in taken]:
                raise InputError(
                    f"More than one region lists {listed(shared)}. Give each asset one."
                )
            taken |= set(members)
            found[name] = tuple(i for i, column in enumerate(columns) if column in members)
        return found

    def _problem(
        self, residuals: Array, returns: pd.DataFrame, signs: Array | None = None
    ) -> CopulaMoments:
        from scipy.stats import qmc

        regions = tuple(self._regions(returns).values())
        sources = 1 + len(regions) + residuals.shape[1]
        points = qmc.Sobol(sources, rng=self.seed).random(self._draws(len(residuals)))
        levels = points.T.clip(1e-9, 1 - 1e-9)
        ranks, found = _ranks(residuals)
        signs = found if signs is None else jnp.where(signs < 0, -1.0, 1.0)
        log_odds = jnp.asarray(np.log(levels / (1 - levels)))
        seen: PyTree = returns.notna().to_numpy().T
        shape = tuple(self.quantiles), regions, self.loadings == "equal"
        return CopulaMoments(ranks, signs, log_odds, *shape, None if seen.all() else seen)


fit_factor_copula = fit_function(FactorCopula, "fit_factor_copula")


@jax.jit
def _ranks(residuals: Array) -> tuple[Array, Array]:
    """Gaps rank last. They count as the median in the signs."""
    ranks, seen = residuals.T.argsort(1).argsort(1), ~jnp.isnan(residuals.T)
    return ranks, orientation(jnp.where(seen, ranks, seen.sum(1, keepdims=True) // 2))


@jax.jit
def _complete(problem: CopulaMoments, margins: PyTree, residuals: Array, point: Array) -> Model:
    return assemble(margins, jax.vmap(empirical.stretched, 1, 1)(residuals), problem.latent(point))

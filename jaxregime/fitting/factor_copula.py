"""Fitting a factor copula: the margins by likelihood, then the copula by simulated moments."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxregime.data.checks import as_table
from jaxregime.data.remarks import counted, listed, quoted
from jaxregime.errors import InputError
from jaxregime.fitting import arguments, garch
from jaxregime.fitting.fit import Fit, fit_model
from jaxregime.fitting.gjr import GJRSpecification, Orders, specify_gjr
from jaxregime.fitting.optima import distinct_optima
from jaxregime.fitting.progress import progress
from jaxregime.fitting.sizes import check_memory, check_rows
from jaxregime.fitting.specification import Coordinates, Estimate, Specification
from jaxregime.inference import information, mle, smm
from jaxregime.inference.em import Solution
from jaxregime.models.factor_copula import empirical
from jaxregime.models.factor_copula.latent import Regions
from jaxregime.models.factor_copula.model import FactorCopula
from jaxregime.models.factor_copula.moments import CopulaMoments, orientation
from jaxregime.models.factor_copula.stages import CopulaStages, assemble
from jaxregime.numerics.status import Status

_LEAST_ROWS, _LEAST_IN_A_TAIL = 100, 5
_DRAWS_A_PERIOD, _MOST_DRAWS = 8, 2**16
# Memory, in floats, that one start takes for each draw of each asset.
_FLOATS_A_DRAW = 30


def fit_factor_copula(
    returns: Any,
    loadings: Literal["free", "equal"] = "free",
    *,
    regions: Mapping[Hashable, Sequence[Hashable]] | None = None,
    quantiles: Sequence[float] = (0.15, 0.2, 0.8, 0.85),
    margins: Orders | Literal["aic"] = (1, 1, 1),
    autoregression: int = 1,
    draws: int | None = None,
    starts: int = 4,
    seed: int = 0,
    max_iterations: int = mle.MAX_ITERATIONS,
) -> Fit:
    """Estimate GJR-GARCH for each column, and then a factor copula for their residuals.

    Args:
        returns: Log returns with no gaps, one column an asset.
        loadings: On the common factor. Two assets always get equal ones, since one pair cannot
            tell them apart. An asset that moves against the rest gets the opposite sign.
        regions: From a name to its columns. Each region gets a factor of its own.
        quantiles: Where quantile dependence is matched, beside rank correlation.
        margins: The `orders` of `fit_gjr`.
        autoregression: The lags of each return in its mean.
        draws: Simulated for the moments, rounded up to a power of 2. The default is 8 a period,
            from 4,096 to 65,536.
        starts: How many searches.
        seed: Of the draws and the starts.
        max_iterations: Of each search.
    """
    table = as_table(returns)
    if table.shape[1] < 2:
        raise InputError("A copula joins assets, so it needs two columns. For one, use fit_gjr.")
    if not isinstance(loadings, str) or loadings not in ("free", "equal"):
        raise InputError(f'`loadings` must be "free" or "equal", not {loadings!r}.')
    garch.check_complete("A factor copula", table)
    draws = min(_DRAWS_A_PERIOD * max(len(table), 512), _MOST_DRAWS) if draws is None else draws
    named = _regions(regions, table.columns)
    specification = FactorCopulaSpecification(
        specify_gjr(table, "margins", margins, autoregression, max_iterations),
        loadings == "equal" or table.shape[1] == 2,
        tuple(named),
        tuple(named.values()),
        _quantiles(quantiles),
        1 << (arguments.whole_number("draws", draws, 1024, 2**22) - 1).bit_length(),
        arguments.whole_number("starts", starts, 1, 1000),
        arguments.seed_number(seed),
    )
    return fit_model(specification, table)


@dataclasses.dataclass(frozen=True)
class FactorCopulaSpecification:
    margins: GJRSpecification
    equal_loadings: bool
    region_names: tuple[Hashable, ...]
    regions: Regions
    quantiles: tuple[float, ...]
    draws: int
    starts: int
    seed: int

    @property
    def name(self) -> str:
        loadings = "equal loadings" if self.equal_loadings else "free loadings"
        regions = f" and {counted(len(self.regions), 'region')}" * bool(self.regions)
        return f"Factor copula with {loadings}{regions} on {self.margins.name}"

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "The copula matches moments, so the log-likelihood is not at its maximum. It smooths "
            "each asset's residuals through a few quantiles, which count as parameters.",
        )

    def check(self, returns: pd.DataFrame) -> None:
        garch.check_complete("A factor copula", returns)

    def estimate(self, returns: pd.DataFrame) -> Estimate:
        x, (periods, n) = returns.to_numpy(), returns.shape
        copula = (1 if self.equal_loadings else n) + len(self.regions) + 2
        # The margins' own parameters already set the residuals' location and scale.
        n_params = self.margins.problem(x).size + n * (empirical.knots(periods) - 2) + copula
        check_rows(self.name, returns, n_params, _LEAST_ROWS)
        if periods * min(self.quantiles[0], 1 - self.quantiles[-1]) < _LEAST_IN_A_TAIL - 1e-9:
            raise InputError(
                f"`quantiles` leave fewer than {_LEAST_IN_A_TAIL} of the {periods:,} rows in a "
                "tail. Move them toward 0.5, or use more rows."
            )
        check_memory(_FLOATS_A_DRAW * self.starts * self.draws * n)
        with progress("Fitting a factor copula", 3) as report:
            first = self.margins.estimate(returns)
            report(1)
            margins = first.optima[0].model
            residuals = margins.filter(x).residuals
            problem = self._problem(residuals)
            starts = _starts(problem, jax.random.key(self.seed), self.starts)
            found = jax.device_get(smm.run_smm(problem, starts, self.margins.max_iterations))
            report(2)
            if mle.is_degenerate(found.status[0]):
                raise InputError(f"The copula cannot be fitted. {Status(found.status[0]).advice}")
            usable = ~mle.is_degenerate(found.status)
            optima = distinct_optima(
                found, usable, lambda point: _complete(problem, margins, residuals, point), x
            )
        status = Status(max(first.status, int(found.status[0])))
        iterations = first.iterations + int(found.iterations[0])
        return Estimate(optima, n_params, periods, iterations, status, first.cautions)

    def refit(
        self, model: FactorCopula, returns: Array, sample: pd.DataFrame
    ) -> Solution[FactorCopula]:
        first = self.margins.refit(model.margins, returns, sample)
        residuals = first.model.filter(returns).residuals
        problem = self._problem(residuals, model.loadings)
        start = problem.starts(jax.random.key(self.seed), 1)
        found = smm.run_smm(problem, start, self.margins.max_iterations)
        return Solution(
            _complete(problem, first.model, residuals, found.model[0]),
            found.objective[0],
            first.iterations + found.iterations[0],
            jnp.maximum(first.status, found.status[0]),
        )

    def coordinates(self, model: FactorCopula, returns: pd.DataFrame) -> Coordinates:
        """To first order the margins' error does not reach the copula (Oh and Patton, 2013)."""
        from scipy.linalg import block_diag

        x = returns.to_numpy()
        first, second = self.margins.problem(x), self._problem(model.margins.filter(x).residuals)
        stages = CopulaStages(first, second, model.residuals)
        located = garch.coordinates(stages, model)
        margins, copula = stages.split(jnp.asarray(located.estimate))
        own, curvature = smm.scores(second, copula)
        scores = np.concatenate([_margin_scores(first, margins), own])
        products = scores @ scores.T
        # The simulated moments have a sampling error of their own, which is at most this.
        products[first.size :, first.size :] *= 1 + len(x) / self.draws
        curvature = np.asarray(block_diag(information.curvature(first, margins), curvature))
        return located._replace(score_products=products, curvature=curvature)

    def statistics(self, model: FactorCopula, returns: pd.DataFrame) -> dict[str, dict[Any, Array]]:
        """The margins and loadings by asset, then the factors."""
        rows = self.margins.statistics(model.margins, returns)
        for i, asset in enumerate(returns.columns):
            rows[str(asset)]["loading"] = model.loadings[i]
        for name, members in zip(self.region_names, self.regions, strict=True):
            rows[f"region {name}"] = {"loading": jnp.abs(model.region_loadings[members[0]])}
        return rows | {"common factor": {"dof": model.dof, "skew": model.skew}}

    def nests(self, other: Specification) -> bool:
        """Never for a test's purposes: the likelihood was not maximised."""
        return False

    def _problem(self, residuals: Array, signs: Array | None = None) -> CopulaMoments:
        from scipy.stats import qmc

        sources = 1 + len(self.regions) + residuals.shape[1]
        levels = qmc.Sobol(sources, rng=self.seed).random(self.draws).T.clip(1e-9, 1 - 1e-9)
        ranks, found = _ranks(residuals)
        signs = found if signs is None else jnp.where(signs < 0, -1.0, 1.0)
        log_odds = jnp.asarray(np.log(levels / (1 - levels)))
        settings = self.quantiles, self.regions, self.equal_loadings
        return CopulaMoments(ranks, signs, log_odds, *settings)


def _regions(regions: Any, columns: pd.Index) -> dict[Hashable, tuple[int, ...]]:
    if regions is not None and not isinstance(regions, Mapping):
        raise InputError(f"`regions` must be a dict from a name to columns, not {regions!r}.")
    found, taken = {}, set()
    for name, members in (regions or {}).items():
        members = list(members) if pd.api.types.is_list_like(members) else [members]
        if len(set(members)) < 2 or not set(members) < set(columns):
            raise InputError(
                f"The region {quoted(name)} must list at least two, but not all, of "
                f"{listed(columns)}. It lists {listed(members) or 'none'}."
            )
        if shared := [member for member in members if member in taken]:
            raise InputError(f"More than one region lists {listed(shared)}. Give each asset one.")
        taken |= set(members)
        found[name] = tuple(i for i, column in enumerate(columns) if column in members)
    return found


def _quantiles(values: Any) -> tuple[float, ...]:
    found = sorted({arguments.number("quantiles", q, above=0, below=1) for q in np.ravel(values)})
    if not found or not found[0] < 0.5 < found[-1]:
        raise InputError(
            f"`quantiles` must have one on each side of 0.5, to show the skew, but are {found}."
        )
    return tuple(found)


@jax.jit
def _ranks(residuals: Array) -> tuple[Array, Array]:
    ranks = residuals.T.argsort(1).argsort(1)
    return ranks, orientation(ranks)


_starts = jax.jit(CopulaMoments.starts, static_argnums=2)


@jax.jit
def _complete(problem: CopulaMoments, margins: Any, residuals: Array, point: Array) -> FactorCopula:
    return assemble(margins, residuals, problem.latent(point))


@jax.jit
def _margin_scores(first: Any, coordinates: Array) -> Array:
    return information.jacobian(first.log_likelihoods, coordinates)

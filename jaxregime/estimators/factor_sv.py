"""Fitting factor stochastic volatility."""

import dataclasses
from collections.abc import Hashable, Sequence

import pandas as pd

from jaxregime.data import arguments
from jaxregime.data.remarks import counted, listed
from jaxregime.errors import InputError
from jaxregime.estimators import standard_units
from jaxregime.estimators.base import fit_function, whole
from jaxregime.estimators.bayesian import VarianceEstimator
from jaxregime.estimators.sizes import check_memory
from jaxregime.models.factor_sv.model import FactorSV as Model
from jaxregime.models.factor_sv.pilot import Anchors
from jaxregime.results.posterior import Posterior
from jaxregime.results.result import Result, Statistics

# Memory, in floats, for each hidden log variance: the paths that are kept, and each chain's tree.
_FLOATS_KEPT, _FLOATS_A_CHAIN = 600, 80


@dataclasses.dataclass(frozen=True)
class FactorSV(VarianceEstimator[Model, Posterior]):
    """Draw from the posterior of factor stochastic volatility with leverage and Student's t noise.

    Args:
        returns: Log returns, with one row per period and one column per asset. NaN is a missing
            return.
        factors: The number of factors, which must be below the number of assets.
        anchors: For each factor, the column that loads 1 on it and 0 on every later one. By
            default, the column that shares most with the others, given the anchors before it.
        priors: "scaled" follows the size of the returns. A dict of numpyro distributions, in the
            returns' units, replaces some of those priors.
        particles: The number of particles in the filter behind likelihoods and forecasts. The draws
            do not depend on it.
        chains: The number of Markov chains, which run side by side.
        warmup: The number of steps of each chain that tune the sampler, and are then thrown away.
        draws: The number of steps of each chain that are kept.
        target_acceptance: The acceptance rate that the sampler aims at. A higher one takes smaller
            steps, and cures divergences.
        seed: The seed of the chains' random numbers. The same seed gives the same draws.

    Returns:
        A `Posterior`, whose draws are per period and in the units of the returns. If the chains
        mixed poorly, a `ConvergenceWarning` says so.

    Raises:
        InputError: A setting is not valid, or the returns cannot be fitted, as when they are too
            few or look like prices.
    """

    factors: int = whole(1, 1, 1000)
    _: dataclasses.KW_ONLY
    anchors: Sequence[Hashable] | None = None
    particles: int = whole(2048, 64, 2**18)
    chains: int = whole(4, 2, 64)
    warmup: int = whole(250, 20, 100_000)
    draws: int = whole(750, 10, 100_000)

    @property
    def notes(self) -> tuple[str, ...]:
        return ("Each factor's anchor has a loading fixed at 1 on it, and at 0 on later factors.",)

    @property
    def name(self) -> str:
        return f"Factor SV with {counted(self.factors, 'factor')}"

    def check(self, returns: pd.DataFrame) -> None:
        if returns.shape[1] < 2:
            raise InputError("A factor model needs at least two columns. For one, use fit_svcj.")
        arguments.whole_number("factors", self.factors, 1, returns.shape[1] - 1)
        _positions(self.anchors, self.factors, returns.columns)

    def _fit(self, returns: pd.DataFrame, start: Result | None, pad_to: int | None) -> Posterior:
        from jaxregime.estimators.priors import factor_sv as priors

        table, n = standard_units.prepared(self.name, returns), returns.shape[1]
        floats = _FLOATS_KEPT + _FLOATS_A_CHAIN * self.chains
        check_memory(floats * len(table) * (n + self.factors))
        x, unit = standard_units.standardize(table)
        anchors = _positions(self.anchors, self.factors, table.columns)
        anchors = anchors or priors.choose_anchors(x, self.factors)
        chosen = self._priors(priors.parameters(n, anchors), priors.scaled(), unit, None)
        first = priors.start(x, chosen, priors.Build(anchors, self.particles))
        (drawn,) = self._run([first])
        named = dataclasses.replace(self, anchors=tuple(table.columns[list(anchors)].tolist()))
        return named._posterior(table, first, drawn, unit)

    def statistics(self, model: Model, returns: pd.DataFrame) -> Statistics:
        assets, n = list(map(str, returns.columns)), model.assets
        factors = [f"factor {number}" for number in range(1, self.factors + 1)]
        rows = {"mean": (assets, model.mean)}
        for j, factor in enumerate(factors):
            rows[f"loading on {factor}"] = assets, model.loadings[:, j]
        for kind, labels, part in ("factor", factors, slice(n, None)), ("noise", assets, slice(n)):
            for field in ("scale", "persistence", "vol_of_log_variance", "leverage"):
                rows[f"{kind} {field.replace('_', ' ')}"] = labels, getattr(model, field)[part]
        rows["noise dof"] = ["all"], model.dof[None]
        return {name: dict(zip(*row, strict=True)) for name, row in rows.items()}


fit_factor_sv = fit_function(FactorSV, "fit_factor_sv")


def _positions(anchors: Sequence[Hashable] | None, factors: int, columns: pd.Index) -> Anchors:
    if anchors is None:
        return ()
    names, known = list(anchors) if pd.api.types.is_list_like(anchors) else [anchors], list(columns)
    found = tuple(known.index(name) for name in names if name in known)
    if not len(names) == len(set(found)) == factors:
        raise InputError(
            f"`anchors` must name {counted(factors, 'different column')}, one for each factor, "
            f"out of {listed(columns)}. It names {listed(names) or 'none'}."
        )
    return found

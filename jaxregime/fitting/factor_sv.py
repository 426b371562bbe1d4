"""Fitting factor stochastic volatility."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import pandas as pd
from jaxtyping import Array

from jaxregime.data.checks import as_table
from jaxregime.data.remarks import counted, listed
from jaxregime.errors import InputError
from jaxregime.fitting import arguments, standard_units
from jaxregime.fitting.posterior import Posterior
from jaxregime.fitting.precision import in_float64
from jaxregime.fitting.sampling import Sampling, posterior_of, warned
from jaxregime.fitting.sizes import check_memory
from jaxregime.models.factor_sv.model import FactorSV
from jaxregime.models.factor_sv.pilot import Anchors

# Memory, in floats, for each hidden log variance: the paths that are kept, and each chain's tree.
_FLOATS_KEPT, _FLOATS_A_CHAIN = 600, 80


def fit_factor_sv(
    returns: Any,
    factors: int = 1,
    *,
    anchors: Sequence[Hashable] | None = None,
    priors: Literal["scaled"] | Mapping[str, Any] = "scaled",
    particles: int = 2048,
    chains: int = 4,
    warmup: int = 250,
    draws: int = 750,
    target_acceptance: float = 0.85,
    seed: int = 0,
) -> Posterior:
    """Draw from the posterior of factor stochastic volatility with leverage and Student's t noise.

    Args:
        returns: Log returns, one column an asset. NaN is integrated out.
        factors: How many, which must be fewer than the assets.
        anchors: For each factor, the column that loads 1 on it and 0 on every later one. By
            default, the column that shares most with the others, given the anchors before it.
        priors: "scaled" follows the size of the returns. A dict of numpyro distributions, in the
            returns' units, replaces some of them.
        particles: Of the filter behind likelihoods and forecasts. The draws do not depend on it.
        chains: How many. They run side by side.
        warmup: Steps of each chain that tune the sampler, and are thrown away.
        draws: Steps of each chain that are kept.
        target_acceptance: Higher takes smaller steps, and cures divergences.
        seed: Of the chains.
    """
    table = as_table(returns)
    if table.shape[1] < 2:
        raise InputError("A factor model needs at least two columns. For one, use fit_svcj.")
    factors = arguments.whole_number("factors", factors, 1, table.shape[1] - 1)
    specification = FactorSVSpecification(
        factors,
        _positions(anchors, factors, table.columns),
        arguments.whole_number("particles", particles, 64, 2**18),
        Sampling.of(chains, warmup, draws, seed, target_acceptance, priors),
    )
    return warned(specification.posterior(table))


@dataclasses.dataclass(frozen=True)
class FactorSVSpecification:
    factors: int
    anchors: Anchors
    """Empty until they are chosen."""
    particles: int
    sampling: Sampling

    notes = ("Each factor's anchor has a loading fixed at 1 on it, and at 0 on later factors.",)

    @property
    def name(self) -> str:
        return f"Factor SV with {counted(self.factors, 'factor')}"

    def check(self, returns: pd.DataFrame) -> None:
        """Any rows can be filtered."""

    @in_float64
    def posterior(self, returns: pd.DataFrame) -> Posterior:
        from jaxregime.fitting import factor_sv_priors, priors

        table, n = standard_units.prepared(self.name, returns), returns.shape[1]
        floats = _FLOATS_KEPT + _FLOATS_A_CHAIN * self.sampling.chains
        check_memory(floats * len(table) * (n + self.factors))
        x, unit = standard_units.standardize(table)
        anchors = self.anchors or factor_sv_priors.choose_anchors(x, self.factors)
        parameters, own = factor_sv_priors.parameters(n, anchors), self.sampling.own_priors
        chosen = priors.combine(parameters, factor_sv_priors.scaled(), 1.0, own, unit)
        start = factor_sv_priors.start(x, chosen, factor_sv_priors.Build(anchors, self.particles))
        (drawn,) = self.sampling.run(self.name, [start])
        return posterior_of(dataclasses.replace(self, anchors=anchors), table, start, drawn, unit)

    def statistics(self, model: FactorSV, returns: pd.DataFrame) -> dict[str, dict[Any, Array]]:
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


def _positions(anchors: Any, factors: int, columns: pd.Index) -> Anchors:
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

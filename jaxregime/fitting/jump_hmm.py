"""Fitting the jump HMM."""

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxregime.data.checks import as_table
from jaxregime.data.remarks import counted, listed, quoted
from jaxregime.errors import InputError
from jaxregime.fitting import arguments, jump_hmm_search
from jaxregime.fitting.fit import Fit, fit_model
from jaxregime.fitting.sizes import check_memory, check_rows, warn_if_thin
from jaxregime.fitting.specification import Coordinates, Estimate, Specification
from jaxregime.inference.em import Solution, run_em
from jaxregime.models.jump_hmm.em_problem import DEFAULT_MAX_JUMPS, JumpHMMProblem
from jaxregime.models.jump_hmm.likelihood import JumpHMMLikelihood
from jaxregime.models.jump_hmm.local_jumps import Groups
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.models.jump_hmm.structure import EqualMeans, Structure
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.linalg import correlation, diagonal, mean_off_diagonal
from jaxregime.numerics.panel import as_panel

MAX_REGIMES = 20


def fit_jump_hmm(
    returns: Any,
    regimes: int = 2,
    jumps: bool = True,
    shrinkage: float = 3.0,
    starts: int = 8,
    seed: int = 0,
    *,
    local_jumps: str | Mapping[Hashable, Sequence[Hashable]] | None = None,
    equal_means: EqualMeans = None,
    tolerance: float = 1e-6,
    max_iterations: int = 20_000,
    trials: int = jump_hmm_search.HEATS,
) -> Fit:
    """Estimate hidden regimes and systemic jumps by EM.

    Args:
        returns: Log returns, one column an asset. NaN entries are integrated out.
        regimes: How many. They come back in order of rising total variance.
        jumps: False fits a Gaussian HMM.
        shrinkage: Pulls each jump covariance towards the sample covariance, with the weight of
            this many jumps. 0 is plain maximum likelihood, which tends to a singular covariance.
        starts: How many EM runs go to the end. They are picked from `trials` times as many.
        seed: Of the starts.
        local_jumps: Jumps beside the systemic ones: "assets" for each asset's own, or a dict from
            the name of a region to its columns.
        equal_means: "regimes" makes each asset's expected return the same in every regime.
            "assets" makes the means of all assets equal within a regime.
        tolerance: EM stops once it gains less than this in log-likelihood, three cycles running.
        max_iterations: Of EM, for each start.
        trials: How many starts get a short trial, for each one that goes to the end.
    """
    returns = as_table(returns)
    return fit_model(specify(**locals()), returns)


def specify(returns: pd.DataFrame, **given: Any) -> "JumpHMMSpecification":
    """Check the arguments of `fit_jump_hmm`."""
    groups = _groups(given["local_jumps"], returns.columns)
    return JumpHMMSpecification(
        arguments.whole_number("regimes", given["regimes"], 1, MAX_REGIMES),
        arguments.flag("jumps", given["jumps"]),
        arguments.number("shrinkage", given["shrinkage"], least=0),
        arguments.whole_number("starts", given["starts"], 1, 1000),
        arguments.seed_number(given["seed"]),
        tuple(groups.values()),
        tuple(groups),
        given["equal_means"],
        arguments.number("tolerance", given["tolerance"], least=0),
        arguments.whole_number("max_iterations", given["max_iterations"], 1, 10**9),
        arguments.whole_number("trials", given["trials"], 1, 1000),
    )


@dataclasses.dataclass(frozen=True)
class JumpHMMSpecification:
    regimes: int
    jumps: bool
    shrinkage: float
    starts: int
    seed: int
    groups: Groups
    group_names: tuple[Hashable, ...]
    equal_means: EqualMeans
    tolerance: float
    max_iterations: int
    trials: int = jump_hmm_search.HEATS

    takes_padding = True

    @property
    def name(self) -> str:
        name = f"{'Jump' if self.jumps else 'Gaussian'} HMM with {counted(self.regimes, 'regime')}"
        name += f", local jumps in {counted(len(self.groups), 'group')}" * bool(self.groups)
        return name + f", means equal across {self.equal_means}" * bool(self.equal_means)

    def structure(self, assets: int) -> Structure:
        return Structure(assets, self.jumps, self.groups, self.equal_means)

    def problem(
        self, returns: Any, max_jumps: int = DEFAULT_MAX_JUMPS, mask: Any = None
    ) -> JumpHMMProblem:
        return JumpHMMProblem(
            returns,
            shrinkage=self.shrinkage,
            max_jumps=max_jumps * self.jumps,
            groups=self.groups,
            equal_means=self.equal_means,
            mask=mask,
        )

    def check(self, returns: pd.DataFrame) -> None:
        """Any pattern of gaps can be filtered."""

    def check_size(self, returns: pd.DataFrame) -> None:
        """Refuse a sample too short for the parameters, or too large for memory."""
        periods, assets = returns.shape
        structure = self.structure(assets)
        parameters, counts = structure.n_params(self.regimes), returns.count()
        needed = max(self.regimes * (assets + 2), math.ceil(2 * parameters / assets))
        check_rows(self.name, returns, parameters, needed)
        if 1 < counts.min() < needed:
            raise InputError(
                f"Too few rows: column {quoted(counts.idxmin())} has {counts.min()} returns, and "
                f"the model's {parameters:,} parameters need {needed:,}. Leave it out."
            )
        present = returns.notna().to_numpy(float)
        shared = present.T @ present
        if shared.min() < assets + 2:
            pair = returns.columns[np.argwhere(shared == shared.min())[0]]
            raise InputError(
                f"Columns {listed(pair)} share only {shared.min():.0f} periods, too few to "
                "estimate their correlation. Leave one out, or resample them to the same dates."
            )
        components = (
            self.starts * self.regimes * len(structure.counts(DEFAULT_MAX_JUMPS * self.jumps))
        )
        blocks = len(returns.isna().drop_duplicates())
        check_memory(2 * periods * assets**2 + components * (4 * periods + 6 * blocks * assets**2))
        warn_if_thin(self.name, returns, parameters)

    def estimate(self, returns: pd.DataFrame) -> Estimate:
        self.check_size(returns)
        return jump_hmm_search.search(self, returns.to_numpy())

    def first_round(self, key: Any, x: Array, mask: Any) -> Any:
        return jump_hmm_search.first_round(self, key, x, mask)

    def conclude(self, found: Any, returns: pd.DataFrame) -> Estimate | None:
        return jump_hmm_search.conclude(self, returns.shape, *found)

    def refit(self, model: JumpHMM, returns: Array, sample: pd.DataFrame) -> Solution[JumpHMM]:
        rate = float(np.max(model.jump_rate))
        max_jumps = DEFAULT_MAX_JUMPS + int(2 * rate + 8 * rate**0.5)
        problem = self.problem(as_panel(sample.to_numpy()).with_values(returns), max_jumps)
        # The fitted first regime is all but certain, and EM could not revise it.
        start = eqx.tree_at(lambda m: m.initial, model, jnp.full(self.regimes, 1 / self.regimes))
        solution = run_em(
            problem, start, tolerance=self.tolerance, max_iterations=self.max_iterations
        )
        return eqx.tree_at(lambda s: s.model, solution, solution.model.sort_regimes())

    def coordinates(self, model: JumpHMM, returns: pd.DataFrame) -> Coordinates:
        x = returns.to_numpy()
        likelihood = JumpHMMLikelihood(self.problem(x, self.enough_jumps(model, x)), self.regimes)
        located = _locate(likelihood, model)
        return Coordinates(likelihood, *jax.device_get(located))

    def enough_jumps(self, model: JumpHMM, x: np.ndarray) -> int:
        """A cut-off on the number of jumps that loses nothing of the likelihood."""
        max_jumps, exact = DEFAULT_MAX_JUMPS * self.jumps, model.log_prob(x)
        while self.jumps and exact - model.log_prob(x, max_jumps=max_jumps) > 1e-4:
            max_jumps = 2 * max_jumps + 1
        return max_jumps

    def statistics(self, model: JumpHMM, returns: pd.DataFrame) -> dict[str, dict[Any, Array]]:
        """By regime, a period, and averaged over assets or pairs of them."""
        total, pairs = model.regime_moments(), model.assets > 1
        rows = {
            "stay probability": self.regimes > 1 and diagonal(model.transition),
            "duration (periods)": self.regimes > 1 and model.duration,
            "long-run share": self.regimes > 1 and model.stationary,
            "mean": total.mean.mean(1),
            "volatility": total.std.mean(1),
            "correlation": pairs and mean_off_diagonal(total.correlation),
            "jump rate": self.jumps and model.jump_rate,
            "jump mean": self.jumps and model.jump_mean.mean(1),
            "jump volatility": self.jumps and jnp.sqrt(diagonal(model.jump_cov)).mean(1),
            "jump correlation": self.jumps
            and pairs
            and mean_off_diagonal(correlation(model.jump_cov)),
        }
        for name, probability in zip(self.group_names, model._local_terms()[0].T, strict=True):
            rows[f"jump probability of {name}"] = probability
        return {
            name: {f"regime {k}": value for k, value in enumerate(row)}
            for name, row in rows.items()
            if row is not False
        }

    def nests(self, other: Specification) -> bool:
        return (
            isinstance(other, JumpHMMSpecification)
            and other.regimes <= self.regimes
            and other.jumps <= self.jumps
            and set(other.groups) <= set(self.groups)
            and (
                self.equal_means in (None, other.equal_means)
                or (self.equal_means, other.regimes) == ("regimes", 1)
            )
        )


@quick_jit
def _locate(likelihood: JumpHMMLikelihood, model: JumpHMM) -> tuple[Any, ...]:
    return likelihood.coordinates(model), *likelihood.held(model)


def _groups(local_jumps: Any, columns: pd.Index) -> dict[Hashable, tuple[int, ...]]:
    if local_jumps is None:
        return {}
    if isinstance(local_jumps, str) and local_jumps == "assets":
        local_jumps = {name: [name] for name in columns}
    if not isinstance(local_jumps, Mapping):
        raise InputError(
            f'`local_jumps` must be "assets" or a dict from a name to columns, not {local_jumps!r}.'
        )
    groups = {}
    for name, members in local_jumps.items():
        members = list(members) if pd.api.types.is_list_like(members) else [members]
        if not set() < set(members) < set(columns):
            raise InputError(
                f"The group {quoted(name)} of `local_jumps` must list some, but not all, of "
                f"{listed(columns)}. It lists {listed(members) or 'none'}."
            )
        groups[name] = tuple(i for i, column in enumerate(columns) if column in members)
    if len(set(groups.values())) < len(groups):
        raise InputError("Two groups in `local_jumps` have the same columns. Drop one.")
    return groups

"""Fitting the jump HMM."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from jaxregime.data import arguments
from jaxregime.data.arguments import NamedGroups
from jaxregime.data.remarks import counted, listed, quoted
from jaxregime.errors import InputError
from jaxregime.estimators import jump_hmm_search
from jaxregime.estimators.base import (
    Vectorized,
    fit_function,
    flag,
    padded,
    setting,
    whole,
)
from jaxregime.estimators.optima import distinct_optima, merge_runs
from jaxregime.estimators.sizes import check_memory, check_rows, warn_if_thin
from jaxregime.inference.em import Solution, run_em
from jaxregime.inference.lanes import pick
from jaxregime.inference.multistart import is_sound
from jaxregime.models.jump_hmm.em_problem import DEFAULT_MAX_JUMPS, JumpHMMProblem
from jaxregime.models.jump_hmm.likelihood import JumpHMMLikelihood
from jaxregime.models.jump_hmm.local_jumps import Groups
from jaxregime.models.jump_hmm.model import JumpHMM as Model
from jaxregime.models.jump_hmm.structure import EqualMeans, Structure
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.linalg import correlation, diagonal, mean_off_diagonal
from jaxregime.numerics.padding import Mask
from jaxregime.numerics.panel import as_panel
from jaxregime.numerics.status import Status
from jaxregime.results.estimate import Coordinates, Estimate, Optimum
from jaxregime.results.result import Statistics

MAX_REGIMES = 20

_sort_regimes = quick_jit(Model.sort_regimes)
_count_parameters = functools.lru_cache(Structure.n_params)  # once a batch, not once a sample


def _local_jumps(name: str, value: object) -> NamedGroups | str | None:
    each = isinstance(value, str) and value == "assets"
    return "assets" if each else arguments.groups(name, value, '"assets" or ')


@dataclasses.dataclass(frozen=True)
class JumpHMM(Vectorized[Model]):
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

    regimes: int = whole(2, 1, MAX_REGIMES)
    jumps: bool = flag(True)
    shrinkage: float = setting(3.0, arguments.number, least=0)
    starts: int = whole(8, 1, 1000)
    seed: int = whole(0, 0, arguments.MAX_SEED)
    _: dataclasses.KW_ONLY
    local_jumps: str | Mapping[Hashable, Sequence[Hashable]] | NamedGroups | None = setting(
        None, _local_jumps
    )
    equal_means: EqualMeans = None
    tolerance: float = setting(1e-6, arguments.number, least=0)
    max_iterations: int = whole(20_000, 1)
    trials: int = whole(8, 1, 1000)
    groups: Groups = dataclasses.field(default=(), repr=False)
    """The positions of the columns in `local_jumps`. The fit sets them."""

    takes_gaps = takes_masks = many_optima = has_standard_errors = True

    @property
    def name(self) -> str:
        name = f"{'Jump' if self.jumps else 'Gaussian'} HMM with {counted(self.regimes, 'regime')}"
        name += f", local jumps in {counted(len(self.groups), 'group')}" * bool(self.groups)
        return name + f", means equal across {self.equal_means}" * bool(self.equal_means)

    @property
    def group_names(self) -> tuple[Hashable, ...]:
        return tuple(self._named_groups(()))

    def search(self, returns: pd.DataFrame, start: Model | None, pad_to: int | None) -> Estimate:
        # A mask cannot be laid over gaps, which set the shapes of the program themselves.
        rows = padded(returns, None if returns.isna().to_numpy().any() else pad_to)
        found = jump_hmm_search.best_runs(self, *rows, start)
        if is_sound(found.status[0]) or start is not None:
            optima = distinct_optima(
                found, np.asarray(is_sound(found.status)), _sort_regimes, returns
            )
            return self._estimate(returns, found, optima)
        # Every start degenerated. Give the next smaller model, in the shape that was asked for.
        if self.regimes > 1:
            smaller = dataclasses.replace(self, regimes=self.regimes - 1)
        elif self.jumps:
            smaller = dataclasses.replace(self, jumps=False, local_jumps=None, groups=())
        else:
            advice = Status(found.status[0]).advice
            raise InputError(f"Not even one Gaussian fits these returns. {advice}")
        estimate = smaller.search(returns, None, pad_to)
        model = jax.device_get(jump_hmm_search.widen(estimate.model, self.regimes, self.groups))
        caution = f"No start gave a sound {self.name}. The result is the {smaller.name} instead" + (
            ", with its calmest regime repeated." if self.regimes > 1 else "."
        )
        best = dataclasses.replace(estimate.optima[0], model=model, converged=False)
        return self._estimate(returns, found, (best,), (caution, *estimate.cautions))

    def _estimate(
        self,
        returns: pd.DataFrame,
        found: Solution[Model],
        optima: tuple[Optimum, ...],
        cautions: tuple[str, ...] = (),
    ) -> Estimate:
        parameters = _count_parameters(self._structure(returns.shape[1]), self.regimes)
        ending = int(found.iterations[0]), Status(int(found.status[0]))
        return Estimate(optima, parameters, len(returns), *ending, cautions)

    def _named_groups(self, columns: Iterable[Hashable]) -> dict[Hashable, Sequence[Hashable]]:
        if isinstance(self.local_jumps, str):
            return {name: (name,) for name in columns}
        return dict(self.local_jumps or ())

    def _settled(self, returns: pd.DataFrame) -> Self:
        if self.local_jumps is None and not self.groups:
            return self
        named, columns = self._named_groups(returns.columns), returns.columns
        for name, members in named.items():
            if not set() < set(members) < set(columns):
                raise InputError(
                    f"The group {quoted(name)} of `local_jumps` must list some, but not all, of "
                    f"{listed(columns)}. It lists {listed(members) or 'none'}."
                )
        groups = [tuple(i for i, x in enumerate(columns) if x in each) for each in named.values()]
        if len(set(groups)) < len(groups):
            raise InputError("Two groups in `local_jumps` have the same columns. Drop one.")
        return dataclasses.replace(self, local_jumps=named, groups=tuple(groups))

    def _structure(self, assets: int) -> Structure:
        return Structure(assets, self.jumps, self.groups, self.equal_means)

    def _problem(
        self, returns: PyTree, max_jumps: int = DEFAULT_MAX_JUMPS, mask: Mask = None
    ) -> JumpHMMProblem:
        return JumpHMMProblem(
            returns,
            shrinkage=self.shrinkage,
            max_jumps=max_jumps * self.jumps,
            groups=self.groups,
            equal_means=self.equal_means,
            mask=mask,
        )

    def _check_size(self, returns: pd.DataFrame) -> None:
        """Refuse a sample too short for the parameters, or too large for memory."""
        periods, assets = returns.shape
        structure = self._structure(assets)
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

    def _first_round(self, key: Array, x: Array, mask: Mask) -> tuple[Solution[Model], Array]:
        return jump_hmm_search.first_round(self, key, x, mask)

    def _conclude(self, found: PyTree, returns: pd.DataFrame) -> Estimate | None:
        runs, levels = found

        def finish(lane: int) -> Optimum:
            scores = float(levels[lane]), float(runs.objective[lane])
            return Optimum(pick(runs.model, lane), *scores, 1, not runs.status[lane])

        if not (sound := is_sound(runs.status))[0] or Status.JUMP_LIMIT in runs.status.tolist():
            return None
        return self._estimate(returns, runs, merge_runs(runs, sound, finish))

    def _climb(self, model: Model, x: Array, sample: pd.DataFrame) -> Solution[Model]:
        rate = float(np.max(model.jump_rate))
        max_jumps = DEFAULT_MAX_JUMPS + int(2 * rate + 8 * rate**0.5)
        problem = self._problem(as_panel(sample.to_numpy()).with_values(x), max_jumps)
        start = jump_hmm_search.restart(model)
        solution = run_em(
            problem, start, tolerance=self.tolerance, max_iterations=self.max_iterations
        )
        return eqx.tree_at(lambda s: s.model, solution, solution.model.sort_regimes())

    def _coordinates(self, model: Model, returns: pd.DataFrame) -> Coordinates:
        x = returns.to_numpy()
        likelihood = JumpHMMLikelihood(self._problem(x, self._enough_jumps(model, x)), self.regimes)
        located = _locate(likelihood, model)
        return Coordinates(likelihood, *jax.device_get(located))

    def _enough_jumps(self, model: Model, x: np.ndarray) -> int:
        """A cut-off on the number of jumps that loses nothing of the likelihood."""
        max_jumps, exact = DEFAULT_MAX_JUMPS * self.jumps, model.log_prob(x)
        while self.jumps and exact - model.log_prob(x, max_jumps=max_jumps) > 1e-4:
            max_jumps = 2 * max_jumps + 1
        return max_jumps

    def statistics(self, model: Model, returns: pd.DataFrame) -> Statistics:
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

    def nests(self, other: object) -> bool:
        return (
            isinstance(other, JumpHMM)
            and other.regimes <= self.regimes
            and other.jumps <= self.jumps
            and set(other.groups) <= set(self.groups)
            and (
                self.equal_means in (None, other.equal_means)
                or (self.equal_means, other.regimes) == ("regimes", 1)
            )
        )


fit_jump_hmm = fit_function(JumpHMM, "fit_jump_hmm")


@quick_jit
def _locate(likelihood: JumpHMMLikelihood, model: Model) -> tuple[PyTree, ...]:
    return likelihood.coordinates(model), *likelihood.held(model)

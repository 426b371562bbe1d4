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
from jaxregime.estimators.base import (
    Vectorized,
    by_regime,
    fit_function,
    flag,
    padded,
    setting,
    whole,
)
from jaxregime.estimators.driven import Drivable
from jaxregime.estimators.optima import distinct_optima, merge_runs
from jaxregime.estimators.sizes import check_memory, check_overlap, check_rows, warn_if_thin
from jaxregime.inference.em import Solution, run_em
from jaxregime.inference.lanes import on_every_core, pick, stack
from jaxregime.inference.multistart import is_sound, run_starts, run_starts_traced
from jaxregime.models.jump_hmm.em_problem import DEFAULT_MAX_JUMPS, JumpHMMProblem
from jaxregime.models.jump_hmm.likelihood import JumpHMMLikelihood
from jaxregime.models.jump_hmm.local_jumps import Groups
from jaxregime.models.jump_hmm.model import JumpHMM as Model
from jaxregime.models.jump_hmm.starts import draw_start, restart, widen
from jaxregime.models.jump_hmm.structure import EqualMeans, Structure
from jaxregime.numerics import markov
from jaxregime.numerics.backend import over_lanes, quick_jit
from jaxregime.numerics.linalg import correlation, diagonal, mean_off_diagonal
from jaxregime.numerics.padding import Mask, masked
from jaxregime.numerics.panel import as_panel
from jaxregime.numerics.status import Status
from jaxregime.results.estimate import Coordinates, Estimate, Optimum
from jaxregime.results.progress import progress
from jaxregime.results.result import Statistics

MAX_REGIMES = 20
_ATTEMPTS = 3
_MOST_JUMPS = 300

_sort_regimes = quick_jit(Model.sort_regimes)
_count_parameters = functools.lru_cache(Structure.n_params)  # once per batch, not per sample


def _local_jumps(name: str, value: object) -> NamedGroups | str | None:
    each = isinstance(value, str) and value == "assets"
    return "assets" if each else arguments.groups(name, value, '"assets" or ')


@dataclasses.dataclass(frozen=True)
class JumpHMM(Drivable[Model], Vectorized[Model]):
    """Estimate a hidden Markov model (HMM) with systemic jumps, by expectation-maximisation (EM).

    Args:
        returns: Log returns, with one row per period and one column per asset. NaN entries are
            integrated out.
        regimes: The number of regimes. They come back in order of rising total variance.
        jumps: Whether the assets can jump together. False fits a Gaussian HMM.
        shrinkage: Pulls each jump covariance towards the sample covariance, with the weight of this
            many jumps. 0 is plain maximum likelihood, which tends to a singular covariance.
        starts: The number of EM runs that go to the end. They are picked from `trials` times as
            many.
        seed: The seed of the random starting points. The same seed gives the same fit.
        local_jumps: Jumps beside the systemic ones: "assets" for each asset's own, or a dict from
            the name of a region to its columns.
        equal_means: "regimes" makes each asset's expected return the same in every regime. "assets"
            makes the means of all assets equal within a regime.
        shocks: "t" makes the return Student's t, given the regime and the number of jumps. All
            regimes share its degrees of freedom.
        drivers: Dated outside series, such as the VIX. The transition probabilities are then a
            logit in their last known values.
        tolerance: EM stops once three cycles in a row each gain less than this in log-likelihood.
        max_iterations: The most iterations of EM from each starting point.
        trials: The number of starting points that get a short trial, for each that goes to the end.

    Returns:
        A `Fit`, whose parameters are per period and in the units of the returns. If the search did
        not converge, a `ConvergenceWarning` says so.

    Raises:
        InputError: A setting is not valid, or the returns cannot be fitted, as when they are too
            few or look like prices.

    Examples:
        >>> import jaxregime as jr
        >>> fit = jr.fit_jump_hmm(jr.example_returns(), regimes=2)
        >>> fit.converged, fit.model.transition.shape
        (True, (2, 2))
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
    shocks: str = setting("normal", arguments.choice, "normal", "t")
    tolerance: float = setting(1e-6, arguments.number, least=0)
    max_iterations: int = whole(20_000, 1)
    trials: int = whole(8, 1, 1000)
    groups: Groups = dataclasses.field(default=(), repr=False)
    """The positions of the columns in `local_jumps`. The fit sets them."""

    takes_gaps = takes_masks = many_optima = has_standard_errors = True

    @property
    def name(self) -> str:
        kind = "Jump HMM" if self.jumps else "HMM" if self.shocks == "t" else "Gaussian HMM"
        name = f"{kind} with {counted(self.regimes, 'regime')}" + ", t shocks" * (
            self.shocks == "t"
        )
        name += f", local jumps in {counted(len(self.groups), 'group')}" * bool(self.groups)
        return name + f", means equal across {self.equal_means}" * bool(self.equal_means)

    @property
    def group_names(self) -> tuple[Hashable, ...]:
        return tuple(self._named_groups(()))

    def search(self, returns: pd.DataFrame, start: Model | None, pad_to: int | None) -> Estimate:
        found = self._best_runs(*_rows(returns, pad_to), start)
        if is_sound(found.status[0]) or start is not None:
            sound = np.asarray(is_sound(found.status))
            optima = distinct_optima(found, sound, _sort_regimes, returns)
            return self._estimate(returns, found, optima)
        # Every start degenerated. Give the next smaller model, in the shape that was asked for.
        if self.regimes > 1:
            smaller = dataclasses.replace(self, regimes=self.regimes - 1)
        elif self.jumps:
            smaller = dataclasses.replace(self, jumps=False, local_jumps=None, groups=())
        else:
            advice = Status(found.status[0]).advice
            raise InputError(f"Not even one regime with no jumps fits these returns. {advice}")
        estimate = smaller.search(returns, None, pad_to)
        model = jax.device_get(widen(estimate.model, self.regimes, self.groups))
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
        return Structure(assets, self.jumps, self.groups, self.equal_means, self.shocks == "t")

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
            shocks=self.shocks,
        )

    def _check_size(self, returns: pd.DataFrame) -> None:
        """Refuse a sample too short for the parameters, or too large for memory."""
        periods, assets = returns.shape
        structure = self._structure(assets)
        parameters = structure.n_params(self.regimes)
        needed = max(self.regimes * (assets + 2), math.ceil(2 * parameters / assets))
        check_rows(self.name, returns, parameters, needed)
        check_overlap(returns)
        terms = len(structure.counts(DEFAULT_MAX_JUMPS * self.jumps))
        components = self.starts * self.regimes * terms
        blocks = len(returns.isna().drop_duplicates())
        check_memory(2 * periods * assets**2 + components * (4 * periods + 6 * blocks * assets**2))
        warn_if_thin(self.name, returns, parameters)

    def _best_runs(self, x: PyTree, mask: Mask, warm: Model | None) -> Solution[Model]:
        """The runs of EM in NumPy, best first."""
        problem, sizes = self._problem(x, mask=mask), (self.regimes, self.starts)
        key = jax.random.key(self.seed)
        with progress("Compiling and fitting", 100) as report:
            limits = self.tolerance, self.max_iterations, report

            def attempt(number: int) -> Solution[Model]:
                rounds = range(number * self.trials, (number + 1) * self.trials)
                drawn = on_every_core(lambda i: _draw_round(problem, key, i, *sizes), rounds)
                return run_starts(problem, jax.device_get(drawn), *limits)

            if warm is None:
                found = attempt(0)
                for number in range(1, _ATTEMPTS):
                    found = found if is_sound(found.status[0]) else attempt(number)
            else:  # It fills a whole round, so that it needs no program of its own.
                copies = stack([restart(warm)] * self.starts, np)
                found = run_starts(problem, [copies], *limits, lanes=1)
            while (found.status == Status.JUMP_LIMIT).any() and problem.max_jumps < _MOST_JUMPS:
                problem, before = self._problem(x, 2 * problem.max_jumps + 1, mask), found
                found = run_starts(problem, [before.model], *limits)
                iterations = found.iterations + before.iterations[0]
                found = dataclasses.replace(found, iterations=iterations)
        return found

    def _first_round(self, key: Array, x: Array, mask: Mask) -> tuple[Solution[Model], Array]:
        """The first attempt of `_best_runs`: sorted models, and their log-likelihoods."""
        problem, starts = self._problem(x, mask=mask), self.starts
        keys = jax.vmap(lambda round_: _keys(key, round_, starts))(np.arange(self.trials))
        drawn = over_lanes(lambda key: draw_start(problem, key, self.regimes), keys.ravel())
        limits = self.tolerance, self.max_iterations
        found = run_starts_traced(problem, drawn, starts, *limits)

        def log_likelihood(model: Model) -> Array:
            emissions = masked(model._emissions().log_density(problem.sample.panel)[0], mask)
            return markov.log_likelihood(model.initial, model.transition, emissions.T)

        # With no jumps, nothing is penalised and no sum is cut short.
        levels = over_lanes(log_likelihood, found.model) if self.jumps else found.objective
        return dataclasses.replace(found, model=jax.vmap(Model.sort_regimes)(found.model)), levels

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
        limits = {"tolerance": self.tolerance, "max_iterations": self.max_iterations}
        solution = run_em(problem, restart(model), **limits)
        return eqx.tree_at(lambda s: s.model, solution, solution.model.sort_regimes())

    def _coordinates(self, model: Model, returns: pd.DataFrame) -> Coordinates:
        return self._chain(model, returns, None)

    def _chain(self, model: Model, returns: pd.DataFrame, pad_to: int | None) -> Coordinates:
        x, mask = _rows(returns, pad_to)
        problem = self._problem(x, self._enough_jumps(model, x), mask)
        likelihood = JumpHMMLikelihood(problem, self.regimes)
        located = _locate(likelihood, model)
        return Coordinates(likelihood, *jax.device_get(located))

    def _enough_jumps(self, model: Model, x: np.ndarray) -> int:
        """A cut-off on the number of jumps that loses nothing of the likelihood."""
        max_jumps, exact = DEFAULT_MAX_JUMPS * self.jumps, model.log_prob(x)
        while self.jumps and exact - model.log_prob(x, max_jumps=max_jumps) > 1e-4:
            max_jumps = 2 * max_jumps + 1
        return max_jumps

    def statistics(self, model: Model, returns: pd.DataFrame) -> Statistics:
        """The summary's table by regime. Figures are per period, and averaged over assets or pairs
        of them."""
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
        tails = {} if model.dof is None else {"degrees of freedom": {"overall": model.dof}}
        return by_regime(rows) | tails

    def nests(self, other: object) -> bool:
        if not isinstance(other, JumpHMM):
            return False
        smaller = other.regimes <= self.regimes and other.jumps <= self.jumps
        smaller = smaller and self.shocks in ("t", other.shocks)
        # With one regime, the means are equal across regimes anyway.
        implied = "regimes" if other.regimes == 1 else None
        same_means = self.equal_means in (None, other.equal_means, implied)
        return smaller and same_means and set(other.groups) <= set(self.groups)


fit_jump_hmm = fit_function(JumpHMM, "fit_jump_hmm")


def _rows(returns: pd.DataFrame, pad_to: int | None) -> tuple[PyTree, PyTree]:
    """The mask is by period, even with gaps: they are found in the rows themselves."""
    return padded(returns, pad_to)[0], None if pad_to is None else np.arange(pad_to) < len(returns)


@quick_jit
def _locate(likelihood: JumpHMMLikelihood, model: Model) -> tuple[PyTree, ...]:
    return likelihood.coordinates(model), *likelihood.held(model)


@functools.partial(quick_jit, static_argnums=(3, 4))
def _draw_round(
    problem: JumpHMMProblem, key: Array, round_: int, regimes: int, starts: int
) -> Model:
    return jax.vmap(lambda key: draw_start(problem, key, regimes))(_keys(key, round_, starts))


def _keys(key: Array, round_: int | Array, starts: int) -> Array:
    return jax.random.split(jax.random.fold_in(key, round_), starts)

"""Simulating any fit, posterior, policy or model, with labels and checks."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, cast

import jax
import numpy as np
import pandas as pd
from jaxtyping import AbstractArray, Array, PyTree

from jaxregime.data import arguments
from jaxregime.data.checks import looks_like_percent
from jaxregime.data.remarks import counted, listed
from jaxregime.decisions.policy import Policy
from jaxregime.decisions.rates import Scale
from jaxregime.decisions.simulated import PERCENT, Simulation, check_kept
from jaxregime.errors import InputError
from jaxregime.inference.lanes import pick, stack
from jaxregime.inference.monte_carlo import Experiment
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.numerics.backend import quick_jit
from jaxregime.portfolio.wealth import FixedWeights, Follower
from jaxregime.process.contract import Independent, Process, Simulator
from jaxregime.process.paths import Sampler
from jaxregime.results.history import History, for_each
from jaxregime.results.model_checks import check_jump_hmm, warn_if_independent
from jaxregime.results.posterior import Posterior
from jaxregime.results.precision import in_float64, under_transformation
from jaxregime.results.progress import progress
from jaxregime.results.result import Result

MAX_STEPS = 100_000
_USUAL_STEPS = 52

_follower = quick_jit(Follower.of, static_argnums=4)


class _Source(NamedTuple):
    name: str
    models: Sequence[Simulator]
    assets: pd.Index
    history: pd.DataFrame | None = None
    """The returns that the paths continue."""
    belief: np.ndarray | None = None
    """The belief of a policy, which has no history."""
    stacked: bool = False


def simulate(
    source: Result | Policy | Simulator | Sequence[Result | Policy | Simulator],
    steps: int | None = None,
    paths: int = 10_000,
    seed: int = 0,
    *,
    weights: arguments.Weights | None = None,
    policy: Policy | None = None,
    risk_free: float | None = None,
    posterior_draws: int | None = None,
    statistic: Callable[[Array], PyTree] | None = None,
    memory: float = 2.5e8,
) -> Simulation | list[Simulation]:
    """Draw many paths on every core, device and host, and keep a few numbers of each.

    Args:
        source: A `Fit` or `Posterior`, whose paths continue its returns; a `Policy`, whose paths
            start from its belief; or a model. A list of these, or a model whose fields have a
            leading axis, gives a list of results that share their random numbers.
        steps: The number of periods in a path. The default is a policy's horizon, or else 52.
        paths: The number of paths. Path i is the same for any number of them.
        seed: The seed of the paths.
        weights: The portfolio's weights, which are restored every period, with the rest in cash.
            They are equal by default.
        policy: A policy to follow in place of fixed weights, filtering each path as it goes. The
            default is `source`, if that is a policy.
        risk_free: The log return of cash per period. The default is a policy's own, or else 0.
        posterior_draws: The number of a posterior's parameter sets that the paths take in rotation.
            The default is as many as its forecasts use.
        statistic: A JAX function of one path's returns, by (step, asset), to keep for each path.
        memory: The most bytes to use for the paths that are being drawn. No result depends on it.

    Returns:
        A `Simulation`, or a list of them.

    Raises:
        InputError: The source cannot be simulated, the results would take too much memory, or an
            argument is not valid.

    Examples:
        >>> import jaxregime as jr
        >>> fit = jr.estimators.RiskMetrics().fit(jr.example_returns())
        >>> year = jr.simulate(fit, steps=52, paths=2_000, weights=[0.5, 0.3])
        >>> year.wealth.shape, year.value_at_risk(0.01) > 0
        ((2000,), True)
    """
    if isinstance(source, list | tuple):
        shared = {name: value for name, value in locals().items() if name != "source"}
        return [cast(Simulation, simulate(each, **shared)) for each in source]
    if under_transformation(source):
        raise InputError("Inside jit, vmap or grad, use `model.simulate(key, steps)`.")
    if policy is not None and (weights is not None or not isinstance(policy, Policy)):
        raise InputError("Give either `weights`, or the result of `allocate` as `policy`.")
    if policy is None and weights is None and isinstance(source, Policy):
        policy = source
    portfolio = policy or weights
    if steps is None:
        steps = policy.horizon if policy else _USUAL_STEPS
    rate_given = risk_free is not None
    if risk_free is None:
        risk_free = policy.risk_free if policy else 0.0
    steps = arguments.whole_number("steps", steps, 1, MAX_STEPS)
    paths = arguments.whole_number("paths", paths, 2, 2**31 - 1)
    risk_free = arguments.number("risk_free", risk_free, above=-0.5, below=0.5)
    memory, seed = arguments.number("memory", memory, above=0), arguments.seed_number(seed)
    origin = _resolve(source, posterior_draws)
    assets, groups = origin.assets, len(origin.models) if origin.stacked else 1

    with jax.enable_x64(True), progress("Simulating", 100) as report:
        kept = len(assets) + 2 + _size_of(statistic, steps, len(assets))
        check_kept(groups * paths * kept)
        if policy:
            investor = _follow(policy, origin, risk_free, steps)
        else:
            weights = arguments.portfolio_weights("weights", weights, assets)
            model = origin.models[0]
            warn_if_independent(isinstance(model, Process) and model.independent, weights)
            investor = FixedWeights(*jax.device_put((weights, np.float64(risk_free))))
        samplers, pooled = _samplers(origin), not origin.stacked
        experiment = Experiment(samplers, pooled, steps, len(assets), seed, memory)
        found = experiment.run(paths, investor, statistic, report)

    results = []
    for group in range(groups):
        mean, std, by_path = pick(found, group)
        if lost := int((~np.isfinite(by_path["total"]).all(1)).sum()):
            whose = f"model {group}" if origin.stacked else "this model"
            raise InputError(
                f"{lost:,} of {paths:,} paths of {whose} are not finite. Check that its variances "
                "are positive and do not explode."
            )
        typical = 0.8 * std[:1] if origin.history is None else origin.history
        if looks_like_percent(typical):
            if portfolio is not None:
                raise InputError(PERCENT)
            del by_path["wealth"], by_path["drawdown"]
        elif rate_given and group == 0:
            scale = Scale(std[0]) if origin.history is None else Scale.of(origin.history)
            scale.check_interest(risk_free)
        own = experiment
        if origin.stacked:
            own = dataclasses.replace(own, samplers=pick(own.samplers, np.s_[group : group + 1]))
        facts = _facts(origin, portfolio)
        results.append(Simulation(origin.name, facts, assets, mean, std, by_path, own))
    return results if origin.stacked else results[0]


def total_returns(result: Result, steps: int, paths: int, seed: int) -> np.ndarray:
    """The log return over all steps, by path and asset."""
    found = simulate(result, steps, paths, seed, weights=np.zeros(result.returns.shape[1]))
    return cast(Simulation, found).total_returns.to_numpy()


def _resolve(source: object, draws: object) -> _Source:
    if draws is not None and not isinstance(source, Posterior):
        raise InputError(
            "`posterior_draws` applies only to a posterior. For more paths, raise `paths`."
        )
    if isinstance(source, Result):
        count = arguments.optional_whole_number("posterior_draws", draws, 1, 10**6)
        returns = source.returns
        return _Source(source.estimator.name, source._models(count), returns.columns, returns)
    if isinstance(source, Policy):
        return _Source("Jump HMM", [source.model], source.assets, belief=_belief(source))
    if not (dataclasses.is_dataclass(source) and isinstance(source, Simulator)):
        cure = " Pick one of its entries." * isinstance(source, Mapping)
        raise InputError(
            f"`simulate` takes a fit, a posterior, a policy or a model, not "
            f"{type(source).__name__}.{cure}"
        )
    model, lead = jax.tree.map(lambda x: np.asarray(x, float), source), _leading_shape(source)
    if len(lead) > 1 or 0 in lead:
        raise InputError(
            f"This is a batch of models of shape {lead}. Give it one leading axis, not empty."
        )
    models = [pick(model, i) for i in range(lead[0])] if lead else [model]
    for each in models if isinstance(model, JumpHMM) else ():
        in_float64(check_jump_hmm)(each)
    return _Source(type(model).__name__, models, pd.RangeIndex(model.assets), stacked=bool(lead))


def _leading_shape(model: PyTree) -> tuple[int, ...]:
    """The axes that a model's first field has before those in its annotation."""
    field = dataclasses.fields(model)[0]
    value = getattr(model, field.name)
    if dataclasses.is_dataclass(value):
        return _leading_shape(value)
    if not (isinstance(field.type, type) and issubclass(field.type, AbstractArray)):
        return ()
    return np.shape(value)[: np.ndim(value) - len(field.type.dim_str.split())]


def _samplers(origin: _Source) -> Sampler:
    """The sampler of each model, stacked."""

    def prepare(number: int) -> Sampler:
        model = origin.models[number]
        if not isinstance(model, Process):
            return Independent(model)
        if origin.history is not None:
            return model.sampler(History.of(model, origin.history.to_numpy(), number).state)
        if origin.belief is not None:
            return model.sampler(origin.belief @ np.asarray(model.transitions.matrices()))
        return _from_start(model)

    return stack(for_each(prepare, len(origin.models)), np)


@quick_jit
def _from_start(model: Process) -> Sampler:
    return model.sampler_from_start()


def _belief(policy: Policy) -> np.ndarray:
    stationary = in_float64(lambda: policy.model.stationary)
    return np.asarray(stationary()) if policy.belief is None else policy.belief


def _follow(policy: Policy, origin: _Source, risk_free: float, steps: int) -> Follower:
    if not arguments.same_assets(policy.assets, origin.assets):
        raise InputError(
            f"The policy is for {listed(policy.assets)}, but the paths are of "
            f"{listed(origin.assets)}. They must be the same assets, in the same order."
        )
    if steps > policy.horizon:
        raise InputError(
            f"The policy ends after {counted(policy.horizon, 'period')}, but `steps` is {steps:,}. "
            "Take fewer steps, or allocate with a longer `horizon`."
        )
    if origin.history is None:
        belief = _belief(policy)
    else:
        belief = History.of(policy.model, origin.history.to_numpy()).readings.probs[-1]
    return _follower(policy.model, policy._solution, belief, np.float64(risk_free), steps)


def _size_of(statistic: Callable | None, steps: int, assets: int) -> int:
    """The numbers that `statistic` keeps of a path."""
    if statistic is None:
        return 0
    try:
        shapes = jax.eval_shape(statistic, jax.ShapeDtypeStruct((steps, assets), np.float64))
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"`statistic` must be a JAX function of one path, of shape ({steps}, {assets}). It "
            f"raised {type(error).__name__}: {str(error).splitlines()[0]}"
        ) from error
    return sum(leaf.size for leaf in jax.tree.leaves(shapes))


def _facts(origin: _Source, portfolio: object) -> dict[str, str]:
    start = "the model's own" if origin.belief is None else "the policy's belief"
    facts = {"Start": start if origin.history is None else "the end of the returns"}
    if len(origin.models) > 1 and not origin.stacked:
        facts["Posterior draws"] = f"{len(origin.models):,}"
    held = "equal weights" if portfolio is None else "the given weights"
    if isinstance(portfolio, Policy):
        held = f"the policy for risk aversion {portfolio.risk_aversion:g}"
    return facts | {"Portfolio": held}

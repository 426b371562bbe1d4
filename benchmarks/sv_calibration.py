"""Simulation-based calibration: the truth's rank among the posterior draws should be uniform.

    python benchmarks/sv_calibration.py [--series N] [--periods N] [--plot FILE] {svcj,msvsij}

Each series is simulated exactly, from parameters that are drawn from the default priors. So this
tests the whole sampler: SVCJ's grid and surrogate, and MSVSIJ's moves of the jumps. MSVSIJ has two
assets here, and the first entry of each parameter is ranked.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import pyplot
from scipy import stats
from timing import finish, target

from jaxregime.estimators.msvsij_pilot import rough_pilot
from jaxregime.estimators.priors import choice
from jaxregime.estimators.priors import msvsij as msvsij_priors
from jaxregime.estimators.priors import svcj as svcj_priors
from jaxregime.inference import nuts, surrogate
from jaxregime.inference.chain import Start
from jaxregime.inference.lanes import on_every_core
from jaxregime.inference.mode import find_mode
from jaxregime.inference.targets import MarginalTarget, Parameters, PathTarget
from jaxregime.models.msvsij.innovations import Innovations, Switches

jax.config.update("jax_enable_x64", True)
KEPT, BINS = 19, 5


def svcj():
    laws = svcj_priors.scaled(True)
    chosen = choice.combine(svcj_priors.parameters(True, True, True), laws, 1.0, {}, 1.0)
    parameters = Parameters(chosen, svcj_priors.Build(40), {"variance_premium": jnp.zeros(())})
    first, spread = ({name: svcj_priors.FIRST[name][i] for name in laws} for i in (0, 1))

    def sample(key, x):
        roughly = chosen.unconstrain(first), jnp.diag(chosen.join(spread))
        start = find_mode(Start(MarginalTarget(parameters, x), *roughly)).start
        return surrogate.sample(key, start, nuts.Schedule(1, 40, 6 * KEPT, 0.85, 6))

    return laws, parameters, sample, lambda model: {name: getattr(model, name) for name in laws}


def msvsij():
    switches = Switches()
    laws = msvsij_priors.scaled(2, switches)
    free = msvsij_priors.parameters(2, switches)
    chosen = choice.combine(free, laws, 1.0, {}, 1.0)
    parameters = Parameters(chosen, msvsij_priors.Build(16, None), {})

    def sample(key, x):
        pilot = rough_pilot(np.asarray(x))
        centre = chosen.unconstrain(msvsij_priors.first_values(np.asarray(pilot.shocks), switches))
        root = jnp.diag(chosen.join(msvsij_priors.first_spreads(len(x))))
        start = Start(PathTarget(parameters, Innovations.of(x.T, pilot, switches)), centre, root)
        return nuts.sample(key, [start], nuts.Schedule(1, 150, 12 * KEPT, 0.85, 5))[0]

    def entries(model):
        pairs = {"correlation": (0, 1), "leverage": (0, 2), "variances' correlation": (2, 3)}
        found = {name: jnp.ravel(getattr(model, name))[0] for name in laws}
        found |= {name: model.correlation[pair] for name, pair in pairs.items()}
        return found | {"systemic_correlation": model.systemic_correlation[0, 1]}

    return laws, parameters, sample, entries


def from_priors(key, laws, parameters, periods):
    def value(key, name):
        law, shape = laws[name], parameters.priors.each[name].parameter.shape
        return (root := law.sample(key)) @ root.T if len(shape) == 2 else law.sample(key, shape)

    *keys, path_key = jax.random.split(key, len(laws) + 1)
    values = {name: value(key, name) for key, name in zip(keys, laws, strict=True)}
    model = parameters.build(values | parameters.fixed, 1.0)
    return model, model.simulate(path_key, periods).returns


def plot(counts, title, file):
    columns, total = 4, next(iter(counts.values())).sum()
    rows = -(-len(counts) // columns)
    figure, axes = pyplot.subplots(
        rows, columns, figsize=(9, 1.5 * rows + 0.6), sharey=True, layout="constrained"
    )
    for ax, (name, heights) in zip(axes.flat, counts.items(), strict=False):
        ax.axhspan(*stats.binom.interval(0.95, total, 1 / BINS), color="0.88")
        ax.bar(range(BINS), heights, 0.7)
        ax.set_title(name.replace("_", " "), fontsize=10)
        ax.set_xticks([])
    for ax in axes.flat[len(counts) :]:
        ax.remove()
    figure.suptitle(f"{title}: the truth's rank by fifths, in {total} series. Grey is a 95% band.")
    figure.savefig(file, dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=["svcj", "msvsij"])
    parser.add_argument("--series", type=int, default=100)
    parser.add_argument("--periods", type=int, default=200)
    parser.add_argument("--plot", metavar="FILE")
    arguments = parser.parse_args()
    laws, parameters, sample, entries = {"svcj": svcj, "msvsij": msvsij}[arguments.model]()
    simulate = jax.jit(lambda key: from_priors(key, laws, parameters, arguments.periods))
    trials = map(simulate, jax.random.split(jax.random.key(0), 2 * arguments.series))
    # The prior of the reversion is cut off at 1.
    trials = [trial for trial in trials if (trial[0].reversion < 1).all()][: arguments.series]

    def ranks(index):
        (truth, x), key = trials[index], jax.random.key(index + 1)
        drawn = sample(key, x)
        kept = drawn.coordinates[:, :: drawn.coordinates.shape[1] // KEPT]
        draws = jax.vmap(entries)(jax.tree.map(lambda x: x[0], parameters.models(kept, 1.0)))
        found = {name: int((draws[name] < value).sum()) for name, value in entries(truth).items()}
        return found, drawn.divergent.mean(), drawn.efficiency is not None

    found, divergent, trusted = zip(*on_every_core(ranks, range(len(trials))), strict=True)
    print(f"{len(found)} series of {arguments.periods} periods.")
    print(f"{np.mean(divergent):.2%} of the draws diverged.")
    print(f"{sum(trusted)} were drawn through a surrogate.")
    counts, p_values = {}, []
    for name in found[0]:
        counts[name] = np.bincount(
            [each[name] * BINS // (KEPT + 1) for each in found], minlength=BINS
        )
        p_values.append(stats.chisquare(counts[name]).pvalue)
        print(f"{name:24s} ranks by fifth {counts[name]}  p = {p_values[-1]:.3f}")
    if arguments.plot:
        plot(counts, arguments.model.upper(), arguments.plot)
    target("smallest p-value, times their number", len(p_values) * min(p_values), least=0.05)
    finish()


if __name__ == "__main__":
    main()

"""Simulation-based calibration of SVCJ: the truth's rank among the draws should be uniform.

Each series is simulated exactly, from parameters drawn from the default priors, and is fitted on
the grid. So this tests the grid's error along with the sampler.

    python benchmarks/svcj_calibration.py [series] [periods]
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats
from timing import finish, target

from jaxregime.estimators.priors import choice as priors
from jaxregime.estimators.priors import svcj as svcj_priors
from jaxregime.inference import nuts
from jaxregime.inference.chain import Start
from jaxregime.inference.lanes import on_every_core
from jaxregime.inference.mode import find_mode
from jaxregime.inference.targets import MarginalTarget, Parameters

jax.config.update("jax_enable_x64", True)
SERIES, PERIODS = (
    [*map(int, sys.argv[1:]), None, None][i] or usual for i, usual in enumerate((100, 100))
)
POINTS, WARMUP, DRAWS, EVERY = 32, 40, 57, 3

laws = svcj_priors.scaled(True)
chosen = priors.combine(svcj_priors.parameters(True, True, True), laws, 1.0, {}, 1.0)
parameters = Parameters(chosen, svcj_priors.Build(POINTS), {"variance_premium": jnp.zeros(())})


@jax.jit
def trial(key):
    values = {
        name: law.sample(jax.random.fold_in(key, i)) for i, (name, law) in enumerate(laws.items())
    }
    model = parameters.build(values | parameters.fixed, 1.0)
    return values, model.simulate(jax.random.fold_in(key, len(laws)), PERIODS).returns


truths, starts = [], []
first, spread = ({name: svcj_priors.FIRST[name][i] for name in laws} for i in (0, 1))
for key in jax.random.split(jax.random.key(0), 2 * SERIES):
    values, x = trial(key)
    if values["reversion"] < 1 and len(truths) < SERIES:  # where the prior is cut off
        truths.append(values)
        starts.append(
            Start(
                MarginalTarget(parameters, x),
                chosen.unconstrain(first),
                jnp.diag(chosen.join(spread)),
            )
        )
starts = [mode.start for mode in on_every_core(find_mode, starts)]
# One key for all would tie the series' ranks together.
each = on_every_core(
    lambda i: nuts.sample(jax.random.key(i), [starts[i]], nuts.Schedule(1, WARMUP, DRAWS, 0.85, 6))[
        0
    ],
    range(SERIES),
)
models = parameters.models(np.stack([drawn.coordinates[0, ::EVERY] for drawn in each]), 1.0)
kept = models.drift.shape[1]
divergences = sum(drawn.divergent.sum() for drawn in each)
print(f"{SERIES} series of {PERIODS} periods; {divergences} of {SERIES * DRAWS} draws diverged")
p_values = {}
for name in laws:
    ranks = (np.asarray(getattr(models, name)) < np.array([[truth[name]] for truth in truths])).sum(
        1
    )
    counts = np.bincount(ranks * 5 // (kept + 1), minlength=5)
    p_values[name] = stats.chisquare(counts).pvalue
    print(f"{name:20s} ranks by fifth {counts}  p = {p_values[name]:.3f}")
target(
    "smallest p-value, times the number of parameters",
    len(laws) * min(p_values.values()),
    least=0.05,
)
finish()

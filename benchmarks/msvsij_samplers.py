"""MSVSIJ's sampler in four sets of coordinates, on simulated days of two assets.

python benchmarks/msvsij_samplers.py [days]
"""

import dataclasses
import sys
import time

import jax
import numpy as np
import sv_truths

from jaxregime.estimators.msvsij import MSVSIJ
from jaxregime.estimators.msvsij_pilot import after_trial
from jaxregime.inference import nuts

jax.config.update("jax_enable_x64", True)

days = int(sys.argv[1]) if sys.argv[1:] else 1000
estimator = MSVSIJ(warmup=150, draws=350)
schedule = estimator._schedule(max_doublings=7)
rough = estimator._start(sv_truths.simulated(sv_truths.msvsij(), days))[0]
tried = after_trial(rough, schedule, 0)  # which also compiles all that follows


def without(*parts):
    latent = tried.target.latent
    pilot = latent.pilot._replace(**{part: 0 * getattr(latent.pilot, part) for part in parts})
    latent = dataclasses.replace(latent, pilot=pilot)
    return tried._replace(target=dataclasses.replace(tried.target, latent=latent))


for name, start in {
    "plain innovations": without("shocks", "information", "scores"),
    "less the returns' shocks": without("information", "scores"),
    "steered by local means": rough,
    "steered by a trial run": tried,
}.items():
    began = time.process_time()
    (drawn,) = nuts.sample(jax.random.key(0), [start], schedule)
    seconds, (rhat, ess) = time.process_time() - began, nuts.mixing(drawn.coordinates)
    print(
        f"{name:26s} effective samples a core-second: worst {ess.min() / seconds:.2f}, median "
        f"{np.median(ess) / seconds:.2f}; R-hat {rhat.max():.2f}; {drawn.divergent.sum()} diverged"
    )

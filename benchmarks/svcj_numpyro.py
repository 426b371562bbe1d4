"""Effective samples a second, for the worst parameter: `fit_svcj` beside plain NumPyro.

Both have the same model, priors and returns, two chains, and their compilation counted. The plain
program sums the jumps out too, since NUTS cannot draw them, and samples the variance path.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import sv_recovery
from jax.scipy.special import log_ndtr
from jax.scipy.stats import norm
from numpyro import distributions as dist
from timing import finish, target

from jaxregime.estimators import standard_units
from jaxregime.estimators.priors import svcj as svcj_priors
from jaxregime.inference.nuts import mixing

jax.config.update("jax_enable_x64", True)
PRIORS = svcj_priors.scaled(True)


def plain(r):
    p = {name: numpyro.sample(name, law) for name, law in PRIORS.items()}
    v = numpyro.sample("v", dist.ImproperUniform(dist.constraints.positive, (), (len(r) + 1,)))
    numpyro.factor("first", dist.LogNormal(0.0, 1.0).log_prob(v[0]))
    v, move = v[:-1], v[1:] - v[:-1] - p["reversion"] * (p["long_run_variance"] - v[:-1])
    step, gap = p["vol_of_variance"] ** 2 * v, r - p["drift"]
    gain, left = p["leverage"] / p["vol_of_variance"], (1 - p["leverage"] ** 2) * v
    calm = norm.logpdf(move, 0, step**0.5) + norm.logpdf(gap, gain * move, left**0.5)

    left, gap = left + p["jump_std"] ** 2, gap - gain * move - p["jump_mean"]
    shift, size = p["jump_slope"] - gain, p["variance_jump_mean"]
    curvature = 1 / step + shift**2 / left
    z = (move / step + shift * gap / left - 1 / size) / curvature**0.5
    jump = norm.logpdf(move, 0, step**0.5) + norm.logpdf(gap, 0, left**0.5)
    jump += log_ndtr(z) - norm.logpdf(z) - jnp.log(size * curvature**0.5)
    rate = p["jump_rate"]
    numpyro.factor("periods", jnp.logaddexp(jnp.log1p(-rate) + calm, jnp.log(rate) + jump).sum())


ours, cpu = sv_recovery.svcj()
rates = {"jaxregime": ours.min_ess / cpu}

x = standard_units.standardize(ours.returns)[0][:, 0]
first = {name: svcj_priors.FIRST[name][0] for name in PRIORS} | {"v": np.ones(len(x) + 1)}
kernel = numpyro.infer.NUTS(
    plain, max_tree_depth=8, init_strategy=numpyro.infer.init_to_value(values=first)
)
mcmc = numpyro.infer.MCMC(
    kernel,
    num_warmup=500,
    num_samples=500,
    num_chains=2,
    chain_method="sequential",
    progress_bar=False,
)
began = time.process_time()
mcmc.run(jax.random.key(0), x)
draws = np.stack([mcmc.get_samples(group_by_chain=True)[name] for name in PRIORS], axis=-1)
spent = time.process_time() - began
rhat, ess = mixing(draws)
rates["NumPyro"] = float(ess.min()) / spent
print(f"jaxregime: {ours.min_ess:.0f} effective samples in {cpu:.0f} core-seconds")
print(f"NumPyro: {ess.min():.1f} in {spent:.0f} core-seconds, with R-hat {rhat.max():.2f}")
target(
    "times NumPyro's effective samples a core-second",
    rates["jaxregime"] / rates["NumPyro"],
    least=30,
)
finish()

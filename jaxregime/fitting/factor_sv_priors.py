"""Factor stochastic volatility's parameters, their priors, and where its chains start."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro import distributions as dist

from jaxregime.inference.chain import Start
from jaxregime.inference.priors import Parameter, Priors, Values
from jaxregime.inference.targets import Parameters, PathTarget
from jaxregime.models.factor_sv.guided import GuidedPaths
from jaxregime.models.factor_sv.model import FactorSV
from jaxregime.models.factor_sv.pilot import Anchors, anchored, is_free, run_pilot
from jaxregime.numerics import layout


def parameters(n: int, anchors: Anchors) -> dict[str, Parameter]:
    """Loadings and scales mix several assets' units, so their priors are always in standard ones."""
    sources = (n + len(anchors),)
    return {
        "mean": Parameter((n,), 1),
        "loadings": Parameter((int(is_free(anchors, n).sum()),)),
        "scale": Parameter(sources, 0, 0),
        "persistence": Parameter(sources, 0, -1, 1),
        "vol_of_log_variance": Parameter(sources, 0, 0),
        "leverage": Parameter(sources, 0, -1, 1),
        "dof": Parameter((), 0, 2),
    }


def scaled() -> dict[str, dist.Distribution]:
    """In standard units."""
    return {
        "mean": dist.Normal(0.0, 0.5),
        "loadings": dist.Normal(0.0, 2.0),
        "scale": dist.LogNormal(np.log(0.5), 0.6),
        "persistence": dist.Beta(10.0, 1.5),
        "vol_of_log_variance": dist.Gamma(3.0, 15.0),
        "leverage": dist.Normal(0.0, 0.35),
        "dof": dist.Gamma(2.0, 0.1),
    }


@dataclasses.dataclass(frozen=True)
class Build:
    """The model, from its values and the spread of each asset's returns."""

    anchors: Anchors
    particles: int

    def __call__(self, values: Values, unit: Any) -> FactorSV:
        free = is_free(self.anchors, len(values["mean"]))
        loadings = jnp.zeros(free.shape).at[np.nonzero(free)].set(values["loadings"])
        unit = jnp.broadcast_to(unit, len(free))
        factor_unit = unit[np.array(self.anchors)]
        rescaled = {
            "loadings": anchored(self.anchors, loadings * unit[:, None] / factor_unit),
            "scale": values["scale"] * jnp.concatenate([unit, factor_unit]),
        }
        return FactorSV(**values | rescaled, particles=self.particles)


def choose_anchors(x: np.ndarray, factors: int) -> Anchors:
    """For each factor in turn, the asset that shares most with the others, given the anchors so
    far. A factor whose anchor hardly loads on it has no clear sign or scale."""
    rest, anchors = _correlation(x), []
    for _ in range(factors):
        own = np.maximum(rest.diagonal(), 1e-9)
        shared = (rest**2).sum(0) / own - own
        shared[anchors] = -np.inf
        anchors.append(best := int(shared.round(9).argmax()))
        rest = rest - np.outer(rest[best], rest[best]) / own[best]
    return tuple(anchors)


def start(x: np.ndarray, priors: Priors, build: Build) -> Start:
    """From a pilot fit of the standard returns `x`."""
    anchors, (periods, n), correlation = build.anchors, x.shape, _correlation(x)
    root = np.linalg.cholesky(correlation[np.ix_(anchors, anchors)])
    regressed = np.linalg.solve(root, correlation[list(anchors)]).T / root.diagonal()
    pilot = jax.device_get(run_pilot(x.T, anchors, regressed))
    latent, free = jax.jit(GuidedPaths.of)(x.T, pilot), is_free(anchors, n)
    values = {
        "mean": np.nanmean(x, 0),
        "loadings": pilot.loadings[free],
        "scale": np.exp(pilot.log_variances.mean(1) / 2),
        **{"persistence": 0.93, "vol_of_log_variance": 0.18, "leverage": 0.0, "dof": 15.0},
    }
    centre = priors.unconstrain(values)

    # Guesses at the posterior's spread. The means are as correlated as the returns.
    error, scale = periods**-0.5, values["scale"]
    spreads = {"loadings": error * (scale[:n, None] / scale[n:])[free], "scale": 0.08}
    spreads |= {"persistence": 0.5, "vol_of_log_variance": 0.25, "leverage": 0.3, "dof": 0.25}
    spread = np.diag(layout.join(priors._layout, 0.0, **spreads))
    means = np.flatnonzero(layout.join(priors._layout, 0.0, mean=1.0))
    spread[np.ix_(means, means)] = 0.8 * error * np.linalg.cholesky(correlation)
    target = PathTarget(Parameters(priors, build, {}), latent)
    return Start(target, centre, jnp.asarray(spread))


def _correlation(x: np.ndarray) -> np.ndarray:
    """Positive definite, even with gaps."""
    filled = pd.DataFrame(x - np.nanmean(x, 0)).fillna(0.0).clip(-5, 5)
    return 0.99 * filled.corr().to_numpy() + 0.01 * np.eye(x.shape[1])

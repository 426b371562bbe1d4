"""Factor stochastic volatility's parameters, their priors, and where its chains start."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro import distributions as dist

from jaxregime.inference.chain import Start
from jaxregime.inference.priors import Parameter, Priors, Unit, Values
from jaxregime.inference.targets import Parameters, PathTarget
from jaxregime.models.factor_sv.guided import GuidedPaths
from jaxregime.models.factor_sv.model import FactorSV
from jaxregime.models.factor_sv.pilot import Anchors, anchored, is_free, run_pilot


def parameters(n: int, anchors: Anchors) -> dict[str, Parameter]:
    sources, free = (n + len(anchors),), is_free(anchors, n)

    class Scales(Parameter):
        """A factor has the units of its anchor."""

        def factor(self, unit: Unit) -> Unit:
            return jnp.broadcast_to(unit, n)[np.array([*range(n), *anchors])]

    class Loadings(Scales):
        def factor(self, unit: Unit) -> Unit:
            units = jnp.asarray(super().factor(unit))
            return (units[:n, None] / units[n:])[free]

    return {
        "mean": Parameter((n,), 1),
        "loadings": Loadings((int(free.sum()),)),
        "scale": Scales(sources, 1, 0),
        "persistence": Parameter(sources, 0, -1, 1),
        "vol_of_log_variance": Parameter(sources, 0, 0),
        "leverage": Parameter(sources, 0, -1, 1),
        "dof": Parameter((), 0, 2),
    }


def scaled() -> dict[str, dist.Distribution]:
    """The default priors, in standard units."""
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
    """The model, from values that hold only the free loadings."""

    anchors: Anchors
    particles: int

    def __call__(self, values: Values, unit: Unit) -> FactorSV:
        free = is_free(self.anchors, len(values["mean"]))
        loadings = jnp.zeros(free.shape).at[np.nonzero(free)].set(values["loadings"])
        fields = values | {"loadings": anchored(self.anchors, loadings)}
        return FactorSV(**fields, particles=self.particles)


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
    spreads = {"mean": 0, "loadings": error * (scale[:n, None] / scale[n:])[free], "scale": 0.08}
    spreads |= {"persistence": 0.5, "vol_of_log_variance": 0.25, "leverage": 0.3, "dof": 0.25}
    spread = np.diag(priors.join(spreads))
    means = np.flatnonzero(priors.join(dict.fromkeys(spreads, 0) | {"mean": 1}))
    spread[np.ix_(means, means)] = 0.8 * error * np.linalg.cholesky(correlation)
    target = PathTarget(Parameters(priors, build, {}), latent)
    return Start(target, centre, jnp.asarray(spread))


def _correlation(x: np.ndarray) -> np.ndarray:
    """Positive definite, even with gaps."""
    filled = pd.DataFrame(x - np.nanmean(x, 0)).fillna(0.0).clip(-5, 5)
    return 0.99 * filled.corr().to_numpy() + 0.01 * np.eye(x.shape[1])

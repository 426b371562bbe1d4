"""MSVSIJ's parameters, their priors, and where its chains start."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist

from jaxregime.estimators.priors.choice import root_of, with_variance
from jaxregime.inference.priors import Parameter, Unit, Values
from jaxregime.models.msvsij.innovations import Switches
from jaxregime.models.msvsij.model import MSVSIJ
from jaxregime.numerics.linalg import correlation, diagonal, identity_like


def parameters(n: int, switches: Switches) -> dict[str, Parameter]:
    """The free parameters, with the other forms in which a prior may be given for them."""
    rate, mean, std = Parameter((n,), 0, 0, 1), Parameter((n,), 1), Parameter((n,), 1, 0)
    variance, shocks = Parameter((n,), 2, 0), n * (1 + switches.stochastic_volatility)
    found = {"drift": mean, "long_run_variance": variance}
    found["correlation"] = Parameter((shocks, shocks), matrix="correlation")
    if switches.stochastic_volatility:
        found |= {"reversion": rate, "vol_of_variance": std, "variance_intercept": variance}
    if switches.variance_jumps:
        found |= {"variance_jump_rate": rate, "variance_jump_mean": variance}
    if switches.systemic_jumps:
        found["systemic_rate"] = rate._replace(shape=())
        found |= {"systemic_mean": mean, "systemic_std": std}
        found["systemic_correlation"] = Parameter((n, n), matrix="correlation")
        found["systemic_cov"] = Parameter((n, n), 2, matrix="covariance")
    if switches.idiosyncratic_jumps:
        found |= {"idiosyncratic_rate": rate, "idiosyncratic_mean": mean, "idiosyncratic_std": std}
    return found


def scaled(n: int, switches: Switches) -> dict[str, dist.Distribution]:
    """The default priors, in standard units."""
    rate, jump_std = dist.Beta(2.0, 150.0), dist.LogNormal(np.log(3.0), 0.4)
    return {
        "drift": dist.Normal(0.0, 0.5),
        "reversion": dist.LogNormal(np.log(0.04), 1.0),
        "long_run_variance": dist.LogNormal(np.log(0.8), 0.7),
        "vol_of_variance": dist.LogNormal(np.log(0.15), 0.6),
        "correlation": dist.LKJCholesky(n * (1 + switches.stochastic_volatility), 2.0),
        "systemic_rate": rate,
        "systemic_mean": dist.Normal(0.0, 4.0),
        "systemic_std": jump_std,
        "systemic_correlation": dist.LKJCholesky(n, 2.0),
        "idiosyncratic_rate": rate,
        "idiosyncratic_mean": dist.Normal(0.0, 3.0),
        "idiosyncratic_std": jump_std,
        "variance_jump_rate": rate,
        "variance_jump_mean": dist.LogNormal(np.log(1.5), 0.6),
    }


def bengtsson(n: int, switches: Switches) -> dict[str, dist.Distribution]:
    """The priors of Bengtsson's section A.2, for daily returns in percent. Its IW(B, b) on a number
    is IG(b/2, B/2)."""
    rate, wide = dist.Beta(1.0, 25.0), dist.Normal(0.0, 5.0)
    level = "variance_intercept" if switches.stochastic_volatility else "long_run_variance"
    return {
        "drift": wide,
        "reversion": wide,
        level: wide,
        "vol_of_variance": root_of(dist.InverseGamma(1.2, 0.05)),
        "correlation": dist.LKJCholesky(n * (1 + switches.stochastic_volatility), 1.0),
        "systemic_rate": rate,
        "systemic_mean": dist.Normal(0.0, 10.0),
        "systemic_cov": dist.InverseWishart(10.0, 40 * jnp.eye(n)),
        "idiosyncratic_rate": rate,
        "idiosyncratic_mean": dist.Normal(0.0, 10.0),
        "idiosyncratic_std": root_of(dist.InverseGamma(5.0, 20.0)),
        "variance_jump_rate": rate,
        "variance_jump_mean": dist.InverseGamma(5.0, 10.0),
    }


def first_correlation(shocks: np.ndarray) -> np.ndarray:
    """A guess at the correlation of (ε, ξ), from one at ε by (asset, period)."""
    shared = 0.95 * np.corrcoef(shocks) + 0.05 * np.eye(len(shocks))
    return np.kron([[1, -0.3], [-0.3, 1]], shared)


def first_values(shocks: np.ndarray, switches: Switches) -> dict[str, np.ndarray | float]:
    """The values that the chains start from, in standard units. `shocks` is a guess at ε, by
    (asset, period)."""
    n, both = len(shocks), first_correlation(shocks)
    shared = both[:n, :n]
    joint = both if switches.stochastic_volatility else shared
    return {
        **{"drift": 0.03, "reversion": 0.03, "long_run_variance": 0.8, "variance_intercept": 0.024},
        **{"vol_of_variance": 0.12, "correlation": joint},
        **{"systemic_rate": 0.005, "systemic_mean": -2.0, "systemic_std": 3.5},
        **{"systemic_correlation": shared, "systemic_cov": 12 * shared},
        **{"idiosyncratic_rate": 0.005, "idiosyncratic_mean": 0.0, "idiosyncratic_std": 3.0},
        **{"variance_jump_rate": 0.007, "variance_jump_mean": 1.5},
    }


def first_spreads(periods: int) -> Mapping[str, float]:
    """Guesses at the coordinates' spreads. They err on the small side, which costs the first few
    steps little."""
    error = periods**-0.5
    spreads = dict.fromkeys(("drift", "correlation"), 0.7 * error)
    for kind in ("systemic", "idiosyncratic", "variance_jump"):
        spreads |= {f"{kind}_{name}": 0.2 for name in ("rate", "mean", "std", "correlation", "cov")}
    return defaultdict(lambda: min(3 * error, 0.15), spreads)


@dataclasses.dataclass(frozen=True)
class Build:
    """The model, from its values and the spread of each asset's returns."""

    particles: int
    max_coincident_jumps: int | None

    def __call__(self, values: Values, unit: Unit) -> MSVSIJ:
        fields = with_variance(values, unit)
        if "systemic_cov" in fields:
            cov = fields.pop("systemic_cov")
            fields["systemic_std"] = jnp.sqrt(diagonal(cov))
            fields["systemic_correlation"] = jnp.where(identity_like(cov), 1, correlation(cov))
        n, shocks = len(values["drift"]), values["correlation"]
        if len(shocks) == n:
            fields["correlation"] = jnp.eye(2 * n).at[:n, :n].set(shocks)
        return MSVSIJ(**fields, **dataclasses.asdict(self))

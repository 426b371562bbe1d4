"""SVCJ's parameters, their priors, and where the search for its mode starts."""

import dataclasses

import numpy as np
from numpyro import distributions as dist
from numpyro.distributions import constraints, transforms

from jaxregime.estimators.priors.choice import root_of, with_variance
from jaxregime.inference.priors import Parameter, Unit, Values
from jaxregime.models.svcj.model import SVCJ

# In standard units: a first value, and its coordinate's posterior spread at about 2,500 periods.
FIRST = {
    "drift": (0.03, 0.02),
    "reversion": (0.03, 0.2),
    "long_run_variance": (0.7, 0.15),
    "variance_intercept": (0.02, 0.2),
    "vol_of_variance": (0.13, 0.15),
    "leverage": (-0.3, 0.3),
    "jump_rate": (0.008, 0.4),
    "jump_mean": (-1.0, 1.0),
    "jump_std": (2.5, 0.25),
    "variance_jump_mean": (1.2, 0.3),
    "jump_slope": (-0.3, 0.5),
}


def parameters(
    stochastic_volatility: bool, jumps: bool, variance_jumps: bool
) -> dict[str, Parameter]:
    """The free parameters. `variance_intercept` is κθ, and may take the prior in place of θ."""
    rate, mean, std = Parameter((), 0, 0, 1), Parameter((), 1), Parameter((), 1, 0)
    variance = Parameter((), 2, 0)
    found = {"drift": mean, "long_run_variance": variance}
    if stochastic_volatility:
        found |= {"reversion": rate, "variance_intercept": variance, "vol_of_variance": std}
        found["leverage"] = Parameter((), 0, -1, 1)
    if jumps:
        found |= {"jump_rate": rate, "jump_mean": mean, "jump_std": std}
    if variance_jumps:
        found |= {"variance_jump_mean": variance, "jump_slope": Parameter((), -1)}
    return found


def scaled(stochastic_volatility: bool) -> dict[str, dist.Distribution]:
    """The default priors, in standard units. Leverage keeps off ±1, where a step is narrower than
    any grid."""
    both_signs = transforms.AffineTransform(-1.0, 2.0, domain=constraints.unit_interval)
    return {
        "drift": dist.Normal(0.0, 0.5),
        "reversion": dist.LogNormal(np.log(0.04), 1.0),
        "long_run_variance": dist.LogNormal(np.log(0.8), 0.7),
        "vol_of_variance": dist.LogNormal(np.log(0.15), 0.6),
        "leverage": dist.TransformedDistribution(dist.Beta(4.0, 4.0), both_signs),
        "jump_rate": dist.Beta(2.0, 120.0),
        "jump_mean": dist.Normal(0.0, 2.5),
        "jump_std": dist.LogNormal(np.log(2.5), 0.45),
        "variance_jump_mean": dist.LogNormal(np.log(1.2), 0.6),
        "jump_slope": dist.Normal(0.0, 1.0),
    }


def hyde(stochastic_volatility: bool) -> dict[str, dist.Distribution]:
    """The priors of Hyde, Nguyen and Poon's appendix A, for weekly returns in percent."""
    level = "variance_intercept" if stochastic_volatility else "long_run_variance"
    return {
        "drift": dist.Normal(0.0, 5.0),
        "reversion": dist.Normal(0.0, 1.0),
        level: dist.Normal(0.0, 1.0 if stochastic_volatility else 100.0),
        "vol_of_variance": dist.Beta(2.0, 1.0),  # its square is uniform on (0, 1)
        "leverage": dist.Uniform(-1.0, 1.0),
        "jump_rate": dist.Beta(2.0, 40.0),
        "jump_mean": dist.Normal(0.0, 10.0),
        "jump_std": root_of(dist.InverseGamma(5.0, 20.0)),
        "variance_jump_mean": dist.InverseGamma(20.0, 10.0),
        "jump_slope": dist.Normal(0.0, 2.0),
    }


@dataclasses.dataclass(frozen=True)
class Build:
    """The model, from its values and the spread of the returns."""

    points: int

    def __call__(self, values: Values, unit: Unit) -> SVCJ:
        fields = with_variance(values, unit)
        fields["variance_premium"] /= unit
        return SVCJ(**fields, points=self.points)

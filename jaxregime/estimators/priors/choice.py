"""Choosing priors: ours, a paper's by name, or the user's own."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree
from numpyro import distributions as dist
from numpyro.distributions import constraints, transforms

from jaxregime.errors import InputError
from jaxregime.inference.priors import Parameter, Prior, Priors, Unit, Values
from jaxregime.models.variance import FLOOR_SHARE

# A prior on a key stands in for those on its values.
_OTHER_FORMS = {
    "variance_intercept": ("long_run_variance",),
    "systemic_cov": ("systemic_std", "systemic_correlation"),
}
_MATRIX_SUPPORTS = {
    "correlation": (constraints.corr_cholesky, constraints.corr_matrix),
    "covariance": (constraints.positive_definite,),
}


def root_of(variance: dist.Distribution) -> dist.Distribution:
    """The law of a standard deviation, from that of its square."""
    return dist.TransformedDistribution(variance, transforms.PowerTransform(0.5))


def with_variance(values: Values, unit: Unit) -> dict[str, PyTree]:
    """The fields of a model with a square-root variance, which is constant if it has no
    `reversion`. `unit` is the spread of the returns."""
    fields = {"reversion": 1.0, "vol_of_variance": 0.0, **values}
    if "variance_intercept" in fields:
        fields["long_run_variance"] = fields.pop("variance_intercept") / fields["reversion"]
    usual = unit**2 if "reversion" in values else fields["long_run_variance"]
    return fields | {"variance_floor": FLOOR_SHARE * usual}


def combine(
    parameters: Mapping[str, Parameter],
    base: Mapping[str, dist.Distribution],
    base_unit: Unit,
    own: Mapping[str, object],
    own_unit: Unit,
) -> Priors:
    """`base` for each free parameter that the user gave no prior of their `own`. The units are the
    spread of the returns, as each set of priors measures it."""
    for form, replaced in _OTHER_FORMS.items():
        if form in own and (twice := own.keys() & set(replaced)):
            raise InputError(f"Give a prior for `{form}` or for `{min(twice)}`, but not for both.")
    covered = {name for form in own for name in (form, *_OTHER_FORMS.get(form, ()))}
    chosen = {
        name: Prior(prior, parameters[name], base_unit)
        for name, prior in base.items()
        if name in parameters and name not in covered
    }
    return Priors(chosen | {name: _own(name, own[name], parameters, own_unit) for name in own})


def _own(name: str, prior: object, parameters: Mapping[str, Parameter], unit: Unit) -> Prior:
    if name not in parameters:
        raise InputError(
            f"`priors` names {name!r}, which is not a free parameter of this model. It has "
            f"{', '.join(parameters)}."
        )
    parameter = parameters[name]
    try:
        if not isinstance(prior, dist.Distribution) or prior.is_discrete:
            raise ValueError("it is not a continuous numpyro distribution")
        if parameter.matrix:
            kind, shape = parameter.matrix, parameter.shape
            if prior.shape() != shape or prior.support not in _MATRIX_SUPPORTS[kind]:
                raise ValueError(f"it is not on {kind} matrices of shape {shape}")
        elif prior.shape() not in ((), parameter.shape):
            raise ValueError(f"its shape is {prior.shape()}, and the parameter's {parameter.shape}")
        found = Prior(prior, parameter, unit)
        if not np.isfinite(found.constrain(found.unconstrain(jnp.nan))[1]):
            raise ValueError("its density is not finite")
    except ValueError as error:
        raise InputError(f"The prior for `{name}` cannot be used: {error}.") from None
    return found

"""The distribution of future returns."""

import abc
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.numerics.arrays import as_floats, as_rows
from jaxregime.numerics.elliptical import EllipticalMixture, ScalarMixture
from jaxregime.numerics.laws import Law
from jaxregime.numerics.linalg import einsum
from jaxregime.numerics.logspace import safe_log
from jaxregime.numerics.module import Module

ByAsset = Float[Array, " asset"]
Points = Float[ArrayLike, "point asset"]
Draws = Float[Array, "draw asset"]

# Of the kernel that gives scenarios a density, as a share of their standard deviation.
_BANDWIDTH = 0.05


class Predictive(Module):
    """The joint distribution of the assets' log returns over some future span."""

    regime_probs: Float[Array, " regime"]
    """The probability of each regime in the last period of the span."""
    mean: ByAsset
    """Each asset's expected log return."""
    cov: Float[Array, "asset asset"]
    """The covariance matrix of the assets' log returns."""

    @staticmethod
    def normal(mean: ArrayLike, cov: ArrayLike, dof: ArrayLike | None = None) -> "Predictive":
        """A normal distribution, or with `dof` Student's t, that has this mean and covariance."""
        mean, cov = as_floats(mean, cov)
        tails = None if dof is None else jnp.asarray(dof, mean.dtype)
        law = EllipticalMixture(jnp.ones(1, mean.dtype), mean[None], cov[None], tails)
        return MixturePredictive.of(law, exact=True)

    @abc.abstractmethod
    def portfolio(self, weights: ByAsset) -> Law:
        """The distribution of `weights · returns`."""

    @abc.abstractmethod
    def sample(self, key: PRNGKeyArray, count: int) -> Draws:
        """Independent draws of the assets' log returns."""

    def log_density(self, x: Points) -> Float[Array, " point"]:
        """The joint log-density of the returns. It raises `InputError` where that is not known."""
        raise InputError(
            "This model's joint density is known only one period ahead. Use `horizon=1`, "
            "or the density of a portfolio."
        )

    def log_mgf(self, s: ByAsset) -> Float[Array, ""]:
        """log E[exp(s · returns)]. Raises `InputError` where the tails are too heavy for it."""
        raise InputError(
            "CARA utility needs a forecast that is a normal mixture: under heavier tails, such as "
            "Student's t, it is minus infinity. Use a mean-variance rule with this model."
        )

    def given(self, regime: int | None = None, jump: bool | None = None) -> "Predictive | None":
        """The distribution if the coming period is known to be in `regime`, or to have a systemic
        jump or none. It is None where the model cannot tell."""
        return None

    def as_mixture(self) -> EllipticalMixture:
        """The distribution as a finite mixture. One that has no such form gives the normal with its
        mean and covariance."""
        return EllipticalMixture(jnp.ones_like(self.mean[:1]), self.mean[None], self.cov[None])


class MixturePredictive(Predictive):
    mixture: EllipticalMixture
    exact: bool = eqx.field(static=True)
    """False when `mixture` comes from simulated paths."""
    heavy_tailed: bool = eqx.field(static=True, default=False)
    """True when `mixture` stands in for a law with no moment generating function."""

    @classmethod
    def of(
        cls,
        law: EllipticalMixture,
        *,
        exact: bool,
        mean: Array | None = None,
        heavy_tailed: bool = False,
    ) -> Self:
        """For a process with no regimes. A simulated `law` is moved to any exact `mean`."""
        law = law if mean is None else law.moved_to(mean)
        return cls(jnp.ones(1, law.means.dtype), law.mean, law.cov, law, exact, heavy_tailed)

    def given(self, regime: int | None = None, jump: bool | None = None) -> Self | None:
        """With several regimes, they are the components."""
        if regime is None or jump is not None or not self.exact or len(self.regime_probs) == 1:
            return None
        certain = jnp.zeros_like(self.regime_probs).at[regime].set(1)
        law = EllipticalMixture(certain, self.mixture.means, self.mixture.covs, self.mixture.dof)
        return type(self)(certain, law.mean, law.cov, law, exact=True)

    def as_mixture(self) -> EllipticalMixture:
        return self.mixture

    def portfolio(self, weights: ByAsset) -> ScalarMixture:
        return self.mixture.project(weights)

    def sample(self, key: PRNGKeyArray, count: int) -> Draws:
        return self.mixture.sample(key, count)

    def log_density(self, x: Points) -> Float[Array, " point"]:
        if not self.exact:
            return super().log_density(x)
        return self.mixture.log_density(as_rows(x, len(self.mean), self.mean.dtype))

    def log_mgf(self, s: ByAsset) -> Float[Array, ""]:
        heavy = self.heavy_tailed or self.mixture.dof is not None
        return super().log_mgf(s) if heavy else normal_log_mgf(self.portfolio(s))


class Scenarios(Predictive):
    """Outcomes that are equally likely."""

    outcomes: Draws

    def __init__(self, outcomes: Draws, regime_probs: Array | None = None) -> None:
        self.outcomes, self.mean = outcomes, outcomes.mean(0)
        spread = outcomes - self.mean
        self.cov = einsum("pi,pj->ij", spread, spread) / len(outcomes)
        self.regime_probs = jnp.ones(1, outcomes.dtype) if regime_probs is None else regime_probs

    def portfolio(self, weights: ByAsset) -> ScalarMixture:
        """Smoothed by a narrow kernel, in a way that keeps the mean and the variance."""
        values = einsum("pi,i->p", self.outcomes, weights)
        centres = values.mean() + (1 - _BANDWIDTH**2) ** 0.5 * (values - values.mean())
        ones = jnp.ones_like(values)
        return ScalarMixture(ones / len(values), centres, _BANDWIDTH * values.std() * ones, None)

    def sample(self, key: PRNGKeyArray, count: int) -> Draws:
        return jax.random.choice(key, self.outcomes, (count,))

    def log_mgf(self, s: ByAsset) -> Float[Array, ""]:
        return normal_log_mgf(self.portfolio(s))


def normal_log_mgf(law: ScalarMixture) -> Float[Array, ""]:
    return logsumexp(safe_log(law.weights) + law.means + law.stds**2 / 2)

"""Many Gaussians on the same rows, with missing entries integrated out.

Nothing here takes eigenvectors, so every derivative exists at repeated eigenvalues too.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxregime.numerics import elliptical
from jaxregime.numerics.linalg import einsum, invert, outer, restrict, symmetrize
from jaxregime.numerics.quadratics import ByRow, Forms


class Scores(NamedTuple):
    """Weighted sums over rows, where u = S⁻¹(x − m) and S⁻¹ is zero at missing entries.

    `first` is the gradient of the weighted log-likelihood in the mean m, and `second` is twice
    its gradient in the covariance S.
    """

    weight: Float[Array, " *component"]
    first: Float[Array, "*component column"]
    """Σ w u"""
    second: Float[Array, "*component column column"]
    """Σ w (u uᵀ − S⁻¹)"""
    precision: Float[Array, " *component"]
    """The same as `weight`, except for t laws. In those, w u and w u uᵀ have each row's expected
    precision τ as a factor, and this is Σ w τ."""


class Gaussians(eqx.Module):
    """Components N(m, S), each marginalised to the observed columns of each block."""

    mean: Float[Array, "component column"]
    precision: Float[Array, "block component column column"]
    log_peak: Float[Array, "block component"]
    """The log-density at the mean."""
    size: Float[Array, "#block 1"]
    """How many columns are observed."""

    def __init__(
        self,
        mean: Float[Array, "component column"],
        cov: Float[Array, "component column column"],
        observed: Bool[Array, "block column"] | None,
    ) -> None:
        if observed is None:
            precision, log_det = invert(cov[None])
            size = jnp.full((1, 1), mean.shape[1], cov.dtype)
        else:
            keep = observed[:, None]
            precision, log_det = invert(restrict(cov[None], keep))
            precision = jnp.where(outer(keep), precision, 0)
            size = keep.sum(-1, dtype=cov.dtype)
        self.mean, self.precision, self.size = mean, precision, size
        self.log_peak = -(log_det + size * math.log(2 * math.pi)) / 2

    def _pull(self) -> Float[Array, "block component column"]:
        return (self.precision * self.mean[None, :, None]).sum(-1)

    def forms(self, log_weights: Float[Array, " component"] | float = 0) -> Forms:
        """The matrices Q for which log w + log N(x; m, S) = yᵀQy, where y = (1, x)."""
        pull = self._pull()
        constant = 2 * (log_weights + self.log_peak) - (pull * self.mean).sum(-1)
        top = jnp.concatenate([constant[..., None], pull], axis=-1)[..., None, :]
        rest = jnp.concatenate([pull[..., None], -self.precision], axis=-1)
        return jnp.concatenate([top, rest], axis=-2) / 2

    def distances(self, log_densities: ByRow) -> ByRow:
        """Squared Mahalanobis ones, from the values of `forms()`."""
        return jnp.maximum(2 * (self.log_peak[..., None] - log_densities), 0)

    def as_student(self, distances: ByRow, dof: Float[Array, ""]) -> ByRow:
        """The log-densities of Student's t laws with the same means and covariances."""
        log_det = -2 * self.log_peak - self.size * math.log(2 * math.pi)
        return elliptical.log_density(log_det[..., None], distances, self.size[..., None], dof)

    def scores(
        self, moments: Forms, weight: Float[Array, "block component"] | None = None
    ) -> Scores:
        """From the weighted sums of y yᵀ. For t laws those also have each row's expected precision
        as a factor, and `weight` is the sum without it."""
        y_to_u = jnp.concatenate([-self._pull()[..., None], self.precision], axis=-1)
        u_by_y = einsum("bcij,bcjk->bcik", y_to_u, moments)
        precision = moments[..., 0, 0]
        weight = precision if weight is None else weight
        second = einsum("bcik,bcjk->bcij", u_by_y, y_to_u)
        second -= weight[..., None, None] * self.precision
        return Scores(weight.sum(0), u_by_y[..., 0].sum(0), second.sum(0), precision.sum(0))

    def residuals(
        self, values: Float[Array, "block column row"]
    ) -> Float[Array, "block component column row"]:
        """u = S⁻¹(x − m), for every component and row."""
        return einsum("bcij,bjr->bcir", self.precision, values) - self._pull()[..., None]


def update_gaussian(
    mean: Float[Array, "*batch column"], cov: Float[Array, "*batch column column"], scores: Scores
) -> tuple[Float[Array, "*batch column"], Float[Array, "*batch column column"]]:
    """The EM update of a hidden Gaussian term, from the scores of the sums that it entered."""
    least = jnp.finfo(cov.dtype).eps
    weight, precision = (
        jnp.maximum(x, least)[..., None] for x in (scores.weight, scores.precision)
    )
    shift = (cov * scores.first[..., None, :]).sum(-1) / precision
    spread = einsum("...ij,...jk,...kl->...il", cov, scores.second, cov) / weight[..., None]
    return mean + shift, symmetrize(cov + spread - (precision / weight)[..., None] * outer(shift))

"""All of a factor copula's parameters in one vector, for their standard errors."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.models.factor_copula.latent import Latent
from jaxregime.models.factor_copula.model import FactorCopula
from jaxregime.models.factor_copula.moments import CopulaMoments, Vector
from jaxregime.models.gjr.likelihood import GJRLikelihood
from jaxregime.models.gjr.model import GJR


class CopulaStages(eqx.Module):
    """The margins' coordinates, then the copula's. The residuals are taken as given."""

    first: GJRLikelihood
    second: CopulaMoments
    residuals: Float[Array, "residual asset"]

    def split(self, coordinates: Vector) -> tuple[Vector, Vector]:
        return coordinates[: self.first.size], coordinates[self.first.size :]

    def encode(self, model: FactorCopula) -> Vector:
        parts = self.first.encode(model.margins), self.second.encode(model._latent())
        return jnp.concatenate(parts)

    def edges(self, coordinates: Vector) -> Vector:
        first, second = self.split(coordinates)
        return jnp.concatenate([self.first.edges(first), self.second.edges(second)])

    def model(self, coordinates: Vector) -> FactorCopula:
        first, second = self.split(coordinates)
        return assemble(self.first.model(first), self.residuals, self.second.latent(second))


def assemble(margins: GJR, residuals: Array, latent: Latent) -> FactorCopula:
    return FactorCopula(
        margins=margins,
        residuals=residuals,
        loadings=latent.loadings,
        dof=latent.factor.dof,
        skew=latent.factor.skew,
        regions=latent.regions,
        region_loadings=latent.region_loadings,
    )

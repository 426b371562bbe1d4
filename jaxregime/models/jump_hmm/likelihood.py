"""The jump HMM's likelihood in unconstrained coordinates, for standard errors."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from jaxregime.models.jump_hmm.em_problem import LEAST_DOF, MOST_DOF, JumpHMMProblem
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.models.jump_hmm.structure import Terms
from jaxregime.numerics import linalg, markov
from jaxregime.numerics.linalg import diagonal, einsum, identity_like, outer, restrict
from jaxregime.numerics.padding import masked

_NEGLIGIBLE = 1e-6
# EM nears a singular covariance slowly, so it stops well short of one.
_SINGULAR = 1e-3


class _Fields(NamedTuple):
    """Logits, log rates, means and log-Cholesky factors, in units of the sample."""

    initial: PyTree
    transition: PyTree
    rate: PyTree
    mean: PyTree
    root: PyTree
    dof: PyTree
    """The log of the degrees of freedom's excess over 2."""


class JumpHMMLikelihood(eqx.Module):
    """Each set of probabilities has one logit too many. `held` pins its largest."""

    problem: JumpHMMProblem
    regimes: int = eqx.field(static=True)

    def objective(self, coordinates: Float[Array, " coordinate"]) -> Float[Array, ""]:
        model = self.model(coordinates)
        return self.log_prob(model) - self.problem.penalty(model)

    def penalty(self, coordinates: Float[Array, " coordinate"]) -> Float[Array, ""]:
        return self.problem.penalty(self.model(coordinates))

    def chain(self, coordinates: Float[Array, " coordinate"]) -> tuple[Array, Array, Array]:
        return self._chain(self.model(coordinates))

    def log_prob(self, model: JumpHMM) -> Float[Array, ""]:
        return markov.log_likelihood(*self._chain(model))

    def log_likelihoods(self, coordinates: Float[Array, " coordinate"]) -> Float[Array, " time"]:
        return markov.filter_chain(*self.chain(coordinates)).log_likelihoods

    def model(self, coordinates: Float[Array, " coordinate"]) -> JumpHMM:
        structure, std = self.problem.structure, self.problem.sample.std
        fields = self._unpack(coordinates)
        odds = jnp.exp(fields.rate)
        rate = odds / (1 + self._local() * (self._local() * odds).sum(1, keepdims=True))
        scales = jnp.exp(diagonal(fields.root))[..., None]
        root = jnp.where(identity_like(fields.root), scales, fields.root)
        cov = einsum("ktij,ktlj->ktil", root, root) * outer(std * structure.members)
        terms = Terms(rate, fields.mean * std, cov)
        if structure.equal_means == "assets":
            terms = terms._replace(mean=terms.mean.sum(-1, keepdims=True) * structure.members)
        if structure.equal_means == "regimes":
            jumps = (rate[..., None] * terms.mean)[:, 1:].sum(1)
            terms = terms._replace(mean=terms.mean.at[:, 0].set(terms.mean[0, 0] - jumps))
        chain = jax.nn.softmax(fields.initial), jax.nn.softmax(fields.transition)
        return structure.join(*chain, terms, 2 + jnp.exp(fields.dof[0]))

    def coordinates(self, model: JumpHMM) -> Float[Array, " coordinate"]:
        structure, std = self.problem.structure, self.problem.sample.std
        terms = structure.split(model)
        odds = terms.rate / (1 - self._local() * (self._local() * terms.rate).sum(1, keepdims=True))
        mean = terms.mean
        if structure.equal_means == "regimes":
            mean = mean.at[:, 0].set(terms.total_mean)
        root = linalg.cholesky(restrict(terms.cov / outer(std), structure.members))
        root = jnp.where(identity_like(root), _log(diagonal(root))[..., None], root)
        logits = _log(model.initial), _log(model.transition)
        return self._pack(_Fields(*logits, _log(odds), mean / std, root, jnp.log(_dof(model) - 2)))

    def held(self, model: JumpHMM) -> tuple[Bool[Array, " coordinate"], JumpHMM]:
        """The coordinates to treat as known, and the entries of `model` on a boundary."""
        structure = self.problem.structure
        terms = structure.split(model)
        absent = terms.rate < _NEGLIGIBLE
        members = structure.members
        precision = linalg.invert(restrict(terms.cov, members))[0]
        thinness = (precision * jnp.where(outer(members), self.problem.sample.cov, 0)).sum((2, 3))
        singular = absent | ~(thinness < members.sum(1) / _SINGULAR).at[:, 0].set(True)
        unused = model.transition < _NEGLIGIBLE
        largest = jax.nn.one_hot(model.transition.argmax(1), self.regimes, dtype=bool)
        on_terms = absent, absent[..., None] & members, singular[..., None, None] & outer(members)
        at_limit = (_dof(model) < LEAST_DOF + 1e-6) | (_dof(model) > 0.99 * MOST_DOF)
        held = _Fields(jnp.ones(self.regimes, bool), unused | largest, *on_terms, dof=at_limit)
        initial = jnp.full(self.regimes, self.regimes > 1)
        boundary = structure.join(initial, unused, Terms(*on_terms), at_limit[0])
        return self._pack(held), jax.tree.map(lambda flags: flags > 0, boundary)

    def _chain(self, model: JumpHMM) -> tuple[Array, Array, Array]:
        panel = self.problem.sample.panel
        log_emissions = panel.to_time(model._emissions().log_density(panel, self.problem.max_jumps))
        return model.initial, model.transition, masked(log_emissions, self.problem.mask).T

    def _local(self) -> Bool[np.ndarray, " term"]:
        return np.arange(len(self.problem.structure.members)) > 1

    def _free(self) -> _Fields:
        """Which entries of each field are coordinates."""
        structure, k = self.problem.structure, self.regimes
        members = np.tile(structure.members, (k, 1, 1))
        rate, mean = np.ones(members.shape[:2], bool), members.copy()
        rate[:, 0] = False
        if structure.equal_means == "assets":
            mean &= members.cumsum(-1) == 1
        if structure.equal_means == "regimes":
            mean[1:, 0] = False
        chain = np.ones(k, bool), np.ones((k, k), bool)
        return _Fields(*chain, rate, mean, np.tril(outer(members)), np.array([structure.student]))

    def _unpack(self, coordinates: Array) -> _Fields:
        free = self._free()
        parts = jnp.split(coordinates, np.cumsum([mask.sum() for mask in free])[:-1])
        zeros = (jnp.zeros(mask.shape, coordinates.dtype) for mask in free)
        return _Fields(*(z.at[m].set(part) for z, m, part in zip(zeros, free, parts, strict=True)))

    def _pack(self, fields: _Fields) -> Array:
        pairs = zip(fields, self._free(), strict=True)
        return jnp.concatenate([field[free] for field, free in pairs])


def _dof(model: JumpHMM) -> Float[Array, " 1"]:
    return jnp.full(1, MOST_DOF if model.dof is None else model.dof, model.mean.dtype)


def _log(x: Array) -> Array:
    return jnp.log(jnp.maximum(x, jnp.finfo(x.dtype).eps ** 2))

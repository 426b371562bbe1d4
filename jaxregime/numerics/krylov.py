"""The spectral radius and the fixed point of a linear map that is too large to write down.

A map is `apply(parameters, array)`. Both results are NaN if the iteration does not converge.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxregime.numerics.linalg import einsum

_BASIS_SIZE = 48
_MOST_RESTARTS = 200

T = TypeVar("T")
Map = Callable[[PyTree, Array], Array]
Linear = Callable[[Array], Array]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def spectral_radius(apply: Map, parameters: PyTree, start: Array) -> Float[Array, ""]:
    """For a map that preserves a cone, inside which `start` must lie. The radius is then the
    rightmost eigenvalue (Krein and Rutman)."""
    return _rightmost(lambda x: apply(parameters, x), start)[0]


@spectral_radius.defjvp
def _radius_jvp(apply: Map, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    parameters, start = primals
    radius, right = _rightmost(lambda x: apply(parameters, x), start)
    left = _rightmost(_transpose(lambda x: apply(parameters, x), start), start)[1]
    change = jax.jvp(lambda p: apply(p, right), (parameters,), (tangents[0],))[1]
    return radius, (left * change).sum() / (left * right).sum()


def fixed_point(apply: Map, parameters: PyTree, constant: Array) -> Array:
    """The x with x = constant + apply(parameters, x), by restarted GMRES."""
    return jax.lax.custom_linear_solve(
        lambda x: x - apply(parameters, x), constant, _gmres, transpose_solve=_gmres
    )


def _transpose(linear: Linear, like: Array) -> Linear:
    return lambda y: jax.vjp(linear, like)[1](y)[0]


def _tolerance(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps) ** 0.75


def _norm(x: Array) -> Array:
    return jnp.sqrt((x * x).sum())


def _arnoldi(linear: Linear, start: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the Krylov space, and the map in it. Both end in zeros if the space
    is exhausted early."""
    size = min(_BASIS_SIZE, start.size)

    def extend(k: Array, arrays: tuple[Array, Array]) -> tuple[Array, Array]:
        basis, hessenberg = arrays
        rest = image = linear(basis[k].reshape(start.shape)).ravel()
        column = jnp.zeros(size + 1, start.dtype)
        for _ in range(2):  # One pass of Gram-Schmidt loses orthogonality.
            parts = einsum("ki,i->k", basis, rest)
            rest, column = rest - einsum("k,ki->i", parts, basis), column + parts
        length = _norm(rest)
        fresh = length > 10 * jnp.finfo(start.dtype).eps * _norm(image)
        column = column.at[k + 1].set(jnp.where(fresh, length, 0))
        basis = basis.at[k + 1].set(jnp.where(fresh, rest / length, 0))
        return basis, hessenberg.at[:, k].set(column)

    basis = jnp.zeros((size + 1, start.size), start.dtype).at[0].set(start.ravel() / _norm(start))
    arrays = basis, jnp.zeros((size + 1, size), start.dtype)
    basis, hessenberg = jax.lax.fori_loop(0, size, extend, arrays)
    return basis[:-1], hessenberg


def _restart(improve: Callable[[T], tuple[T, Array]], state: T, error: Array) -> T:
    """Repeat `improve` until the error that it reports is negligible; NaN if it never is."""
    state, error, _ = jax.lax.while_loop(
        lambda loop: (loop[1] > _tolerance(error)) & (loop[2] < _MOST_RESTARTS),
        lambda loop: (*improve(loop[0]), loop[2] + 1),
        (state, error, 0),
    )
    return jax.tree.map(lambda leaf: jnp.where(error <= _tolerance(error), leaf, jnp.nan), state)


def _rightmost(linear: Linear, start: Array) -> tuple[Array, Array]:
    def improve(pair: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        basis, hessenberg = _arnoldi(linear, pair[1])
        values, vectors = jnp.linalg.eig(hessenberg[:-1])
        best = values.real.argmax()
        value = values[best].real
        vector = einsum("k,ki->i", vectors[:, best].real, basis).reshape(start.shape)
        # A map that is zero has no preferred vector.
        vector = jnp.where(_norm(vector) > 0, vector / _norm(vector), pair[1])
        return (value, vector), _norm(linear(vector) - value * vector) / jnp.maximum(value, 1)

    one = jnp.ones((), start.dtype)
    return _restart(improve, (one, start), one)


def _gmres(linear: Linear, target: Array) -> Array:
    def improve(x: Array) -> tuple[Array, Array]:
        residual = target - linear(x)
        basis, hessenberg = _arnoldi(linear, residual)
        wanted = jnp.zeros(len(hessenberg), x.dtype).at[0].set(_norm(residual))
        weights = jnp.linalg.lstsq(hessenberg, wanted)[0]
        x += einsum("k,ki->i", weights, basis).reshape(x.shape)
        return x, _norm(target - linear(x)) / (_norm(target) + _norm(x))

    return _restart(improve, jnp.zeros_like(target), jnp.sign(_norm(target)))

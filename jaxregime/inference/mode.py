"""Finding a posterior's mode, with the one compiled gradient that its chains also use."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

from jaxregime.inference.chain import Start, evaluate

_SMALL_SLOPE = 0.05
_ROUNDS = 3


class Mode(NamedTuple):
    start: Start
    """Centred on the mode, and whitened by the curvature there."""
    converged: bool


def find_mode(start: Start) -> Mode:
    """For a target with no latent paths, whose coordinates have a prior spread of about 1."""
    for _ in range(_ROUNDS):
        size = len(start.root)

        def descent(position: np.ndarray, start: Start = start) -> tuple[float, np.ndarray]:
            value, gradient = jax.device_get(evaluate(start, position))
            finite = np.isfinite(value) and np.isfinite(gradient).all()
            return (-value, -gradient) if finite else (np.inf, np.zeros_like(gradient))

        options = {"gtol": _SMALL_SLOPE, "maxiter": 20 * size}
        found = optimize.minimize(descent, np.zeros(size), jac=True, method="BFGS", options=options)
        # Differences over a fair part of the posterior's width see past any roughness.
        curvature = [descent(found.x + h)[1] - descent(found.x - h)[1] for h in np.eye(size) / 2]
        inverse = np.linalg.inv(start.root)
        curvature = inverse.T @ np.array(curvature) @ inverse
        curvatures, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        root = axes / np.sqrt(np.maximum(np.abs(curvatures), 1))
        gain = np.square(root.T @ inverse.T @ found.jac).sum() / 2
        start = Start(start.target, start.centre + start.root @ found.x, jnp.asarray(root))
        if np.isfinite(found.fun) and gain < _SMALL_SLOPE:
            return Mode(start, True)
    return Mode(start, False)

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxregime.inference.barrier import maximize_inside
from jaxregime.inference.bfgs import maximize
from jaxregime.numerics.status import Status


def valley(point):
    """Rosenbrock's, which has its top at (1, 1), and is NaN just beyond it."""
    x, y = point
    return -100 * (y - x**2) ** 2 - (1 - x) ** 2 + 0 * jnp.sqrt(1.02 - x)


@jax.jit
@jax.vmap
def climb(start, limit):
    return maximize(valley, start, 50 * jnp.eye(2), tolerance=1e-12, max_iterations=limit)


def test_each_lane_of_a_vmap_ends_with_its_own_status():
    starts = np.array([[-1.2, 1.0], [0.9, 0.85], [2.0, 0.0], [-1.2, 1.0]])
    found = climb(starts, np.array([500, 500, 500, 5]))
    expected = [Status.CONVERGED, Status.CONVERGED, Status.NOT_FINITE, Status.ITERATION_LIMIT]
    assert found.status.tolist() == expected
    np.testing.assert_allclose(found.model[:2], 1, atol=1e-5)
    assert found.iterations[3] == 5
    assert found.objective[3] >= valley(starts[3])


def test_a_slope_that_ends_at_a_cliff_is_not_called_converged():
    def cliff(point):
        return jnp.where(point[0] < 1, point[0], jnp.nan)

    found = maximize(cliff, jnp.zeros(1), jnp.eye(1), tolerance=1e-9, max_iterations=10_000)
    assert found.status == Status.STALLED


def test_the_barrier_search_finds_the_point_of_a_disc_nearest_to_one_outside():
    found = jax.jit(
        lambda start: maximize_inside(
            lambda point: -50 * ((point - jnp.array([3.0, 4.0])) ** 2).sum(),
            lambda point: jnp.log(1 - (point**2).sum()),
            start,
            jnp.eye(2),
            weight=1e-3,
            tolerance=1e-8,
            max_iterations=200,
        )
    )(jnp.array([-0.9, 0.1]))
    assert found.converged
    assert found.model.tolist() == pytest.approx([0.6, 0.8], abs=1e-4)

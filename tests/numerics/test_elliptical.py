import jax
import numpy as np
import pytest
from scipy import integrate, stats

from jaxregime.numerics.elliptical import ScalarMixture
from jaxregime.numerics.laws import quantile


@pytest.mark.parametrize("dof", [None, 4.5])
def test_a_mixture_has_the_density_and_tail_of_its_scipy_components(dof):
    weights, means, stds = np.array([[0.7, 0.3], [0.2, -1.0], [1.0, 2.5]])
    parts = stats.t(dof, means, stds * np.sqrt(1 - 2 / dof)) if dof else stats.norm(means, stds)
    measure = jax.jit(lambda law, at: (law.pdf(at), law.cdf(at), law.partial_mean(at)))
    for at in (-6.0, 0.5):
        below = integrate.quad(lambda x: x * weights @ parts.pdf(x), -np.inf, at)[0]
        expected = weights @ parts.pdf(at), weights @ parts.cdf(at), below
        found = measure(ScalarMixture(weights, means, stds, dof), at)
        np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_a_quantile_of_students_t_has_the_right_slope_in_its_degrees_of_freedom():
    def cut(dof):
        return quantile(ScalarMixture(np.ones(1), np.zeros(1), np.ones(1), dof), 0.01)

    low, high = (stats.t.ppf(0.01, dof) * np.sqrt(1 - 2 / dof) for dof in (5 - 1e-4, 5 + 1e-4))
    np.testing.assert_allclose(jax.grad(cut)(5.0), (high - low) / 2e-4, rtol=1e-5)

import jax
import numpy as np
import pytest
from scipy import integrate, stats

from jaxregime.numerics.elliptical import ScalarMixture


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

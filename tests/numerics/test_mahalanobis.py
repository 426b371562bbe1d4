import jax
import numpy as np
import pytest

from jaxregime.numerics.mahalanobis import log_det_and_distance
from jaxregime.numerics.vech import vech


@jax.jit
def values_and_slopes(covs, x):
    def both(covs, x):
        return log_det_and_distance(vech(covs).T, x.T)

    return both(covs, x), jax.grad(lambda *point: sum(both(*point)).sum(), (0, 1))(covs, x)


@pytest.mark.parametrize("n", [3, 40], ids=["unrolled", "in blocks"])
def test_values_and_gradients_match_numpy_and_an_indefinite_period_spoils_no_other(n):
    rng = np.random.default_rng(0)
    roots, x = rng.normal(size=(50, n, 2 * n)), rng.normal(size=(50, n))
    covs = roots @ roots.mT / n
    covs[7] *= -1
    (log_det, distance), (by_cov, by_x) = jax.device_get(values_and_slopes(covs, x))
    assert np.isnan(log_det[7])

    sound, inverse = np.arange(50) != 7, np.linalg.inv(covs)
    solved = (inverse @ x[..., None])[..., 0]
    slope = inverse - solved[:, :, None] * solved[:, None]
    pairs = [
        (log_det, np.linalg.slogdet(covs)[1]),
        (distance, (x * solved).sum(1)),
        ((by_cov + by_cov.mT) / 2, slope),
        (by_x, 2 * solved),
    ]
    for found, expected in pairs:
        np.testing.assert_allclose(found[sound], expected[sound], atol=1e-9)

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter, lfiltic

from jaxregime.numerics.angles import to_angles, to_shares
from jaxregime.numerics.recurrence import recur

fast_recur = jax.jit(recur)


def by_scipy(weights, drive, before):
    def one(weights, drive, before):
        poles = [1, *-weights]
        return lfilter([1], poles, drive, zi=lfiltic([1], poles, [before] * len(weights)))[0]

    return np.array([one(*each) for each in zip(weights.T, drive, before, strict=True)])


@pytest.mark.parametrize(("series", "periods"), [(3, 20), (70, 20), (3, 1)])
@given(seed=st.integers(0, 2**32))
def test_recurrence_matches_scipy_for_few_and_many_series(series, periods, seed):
    rng = np.random.default_rng(seed)
    shapes = (2, series), (series, periods), (series,)
    arguments = [rng.uniform(-0.7, 0.7, shape) for shape in shapes]
    np.testing.assert_allclose(fast_recur(*arguments), by_scipy(*arguments), atol=1e-12)


def test_recurrence_gradient_matches_finite_differences():
    rng = np.random.default_rng(0)
    point, change = ([rng.uniform(-0.6, 0.6, s) for s in ((2, 3), (3, 20), (3,))] for _ in "ab")
    gradient = jax.jit(jax.grad(lambda p: (recur(*p) ** 2).sum()))(point)
    up, down = (
        (by_scipy(*(p + h * c for p, c in zip(point, change, strict=True))) ** 2).sum()
        for h in (1e-6, -1e-6)
    )
    slope = sum(np.vdot(g, c) for g, c in zip(gradient, change, strict=True))
    assert slope == pytest.approx((up - down) / 2e-6, rel=1e-7)


@given(st.lists(st.sampled_from([0.0, 1e-9, 0.3, 1.0, 7.0]), min_size=4, max_size=4).filter(any))
def test_angles_reach_every_set_of_shares_zeros_included(sizes):
    shares = np.array(sizes) / sum(sizes)
    np.testing.assert_allclose(jax.jit(to_shares)(jax.jit(to_angles)(shares)), shares, atol=1e-15)

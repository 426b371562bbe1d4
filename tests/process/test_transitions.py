import numpy as np
from numpy.testing import assert_allclose

from jaxregime.process.transitions import ConstantTransitions, LogitTransitions

MATRIX = np.array([[0.9, 0.1], [0.3, 0.7]])


def test_a_logit_multiplies_the_odds_of_each_move():
    slopes = np.array([[[0.0], [2.0]], [[0.0], [-1.0]]])
    drivers = np.array([[0.0], [0.5]])
    usual, stressed = LogitTransitions(MATRIX, slopes).matrices(drivers)
    assert_allclose(usual, MATRIX)
    assert_allclose(stressed.sum(1), 1)
    assert_allclose(stressed[:, 1] / stressed[:, 0], [np.exp(1) / 9, np.exp(-0.5) * 7 / 3])
    assert_allclose(ConstantTransitions(MATRIX).matrices(drivers), [MATRIX, MATRIX])

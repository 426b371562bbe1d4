"""The plots of real posteriors, from their saved files."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import jaxregime as jr
from jaxregime.report.plots.forecasts import compute_fan
from tests.report.figures import collisions, marked
from tests.rivals import saved

SAVED = Path(__file__).parents[1] / "released" / "format1"


@pytest.fixture(scope="module")
def posterior():
    return jr.load(SAVED / "posterior.npz")


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]


def test_the_overview_shows_the_worst_chains_of_two_different_parameters(posterior):
    figure = posterior.plot()
    worst, other = titles(figure)[-2:]
    assert f"R-hat {posterior.max_rhat:.2f}," in worst
    assert worst.split("[")[0] != other.split("[")[0]
    assert "did not converge" in figure.get_suptitle()
    assert collisions(figure) == []
    prices, volatility = ([line.get_color() for line in ax.lines[:2]] for ax in figure.axes[:2])
    assert prices == volatility


def test_a_trace_of_separate_fits_names_its_asset_and_marks_only_its_divergences(posterior):
    def alone(asset, divergent, shift):
        mean = np.random.default_rng(0).normal(size=posterior.models.mean.shape)
        mean[0] += shift
        draws = {"mean": mean}
        return SimpleNamespace(returns=posterior.returns[[asset]], draws=draws, divergent=divergent)

    once = np.arange(posterior.divergent.size).reshape(posterior.divergent.shape) == 3
    ax = jr.plots.trace(jr.PosteriorByAsset((alone("A", ~once, 0), alone("B", once, 9))))
    assert " of B: " in ax.get_title("left")
    assert marked(ax, "x")[:, 0].tolist() == [3]


@pytest.mark.slow
def test_the_simulated_fan_matches_the_posteriors_exact_forecast(posterior):
    quantiles = compute_fan(posterior, [1.0, -0.2], 4).quantiles[:, -1]
    levels = posterior.forecast(4).probability_below([1.0, -0.2], quantiles)
    expected = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
    assert (abs(levels - expected) < 4 * np.sqrt(expected * (1 - expected) / 40_000)).all()


def test_a_posterior_with_local_jumps_is_plotted():
    ax = jr.plots.co_jumps(saved("updated_posterior"))
    assert "Likely jumps" in ax.get_title("left")

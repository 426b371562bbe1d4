"""No text runs into another or off the figure, with 1 asset or 34, on a wide page or a narrow."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib import pyplot

import jaxregime as jr
from jaxregime.report.plots import style
from tests.examples import paper_model
from tests.report.figures import collisions, fit_of, renamed, simulated

pytestmark = pytest.mark.slow


def plots_of(assets):
    """Each plot that applies, with its height."""
    model = paper_model(assets)
    names = [f"MSCI Market {i} Net Total Return in US Dollars {i}" for i in range(assets)]
    fit = renamed(fit_of(model, simulated(model, 1000)), names)
    policy, paths = jr.allocate(fit, horizon=2), fit.returns.abs().ewm(20).mean()
    posterior = SimpleNamespace(
        returns=fit.returns, volatility=paths, volatility_band=lambda _: (paths / 2, paths * 2)
    )
    held = zip(names[:6], np.eye(assets) * np.linspace(1, 0.1, assets), strict=False)
    backtest = jr.backtest(fit.returns, {name: lambda _, w=w: w for name, w in held}, rebalance=13)
    yield from ((partial(plot, fit), 3.4) for plot in (jr.plots.regimes, jr.plots.probabilities))
    yield partial(jr.plots.co_jumps, fit), style.rows_height(assets)
    yield partial(jr.plots.weights, policy), 3.4
    yield partial(jr.plots.allocation, policy, [1, 0]), style.rows_height(assets + 1)
    yield partial(jr.plots.volatility, posterior), 2.8
    for plot in (jr.plots.wealth, jr.plots.drawdown, jr.plots.exposure):
        yield partial(plot, backtest), 3.4
    if assets > 1:
        yield partial(jr.plots.correlations, fit), 3.4


@pytest.mark.parametrize("assets", [1, 34])
def test_no_text_collides(assets):
    for plot, height in plots_of(assets):
        for width in (3.9, style.WIDTH):
            figure = pyplot.figure(**style.canvas(width, height))
            plot(ax=figure.add_subplot())
            assert collisions(figure) == [], (plot.func.__name__, width)
            pyplot.close(figure)


def test_the_check_sees_a_collision():
    figure, ax = pyplot.subplots(figsize=(2, 2))
    ax.set_yticks(np.arange(34), [f"name {i}" for i in range(34)])
    assert ("name 0", "name 1") in collisions(figure)

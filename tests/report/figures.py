"""Results to draw, and ways to read a figure."""

import dataclasses
import itertools

import jax
import numpy as np
import pandas as pd
from matplotlib.text import Text

import jaxregime as jr
from jaxregime.results.estimate import Estimate, Optimum


def fit_of(model, returns, rivals=()):
    """A fit that holds `model`, with no search."""
    models = [jax.tree.map(np.asarray, each) for each in (model, *rivals)]
    optima = tuple(Optimum(each, -3.0 * i, -3.0 * i, 1, True) for i, each in enumerate(models))
    specification = jr.estimators.JumpHMM(model.regimes, max_iterations=100)
    return jr.Fit(
        specification, Estimate(optima, 25, len(returns), 1, jr.Status.CONVERGED), returns
    )


def simulated(model, periods):
    x = np.asarray(model.simulate(jax.random.key(1), periods).returns)
    dates = pd.date_range("2000-01-07", periods=periods, freq="W-FRI")
    return pd.DataFrame(x, dates, [f"Market {i}" for i in range(model.assets)])


def renamed(fit, names):
    return dataclasses.replace(fit, returns=fit.returns.set_axis(names, axis=1))


def keyed(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def marked(ax, marker):
    return np.concatenate([line.get_xydata() for line in ax.lines if line.get_marker() == marker])


def drawn_texts(figure):
    """Each text that reaches the canvas, with its box."""
    found, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            found[text] = Text.get_window_extent(text, renderer)

    figure.canvas.draw()  # settles the layout
    figure.set_layout_engine("none")
    Text.draw = record
    try:
        figure.canvas.draw()
    finally:
        Text.draw = draw
    return [(text.get_text(), box) for text, box in found.items()]


def collisions(figure):
    """The texts that run off the figure, or into each other."""
    texts, page = drawn_texts(figure), figure.bbox.padded(1)
    assert texts
    outside = [text for text, box in texts if not all(page.contains(*p) for p in box.corners())]
    pairs = itertools.combinations(texts, 2)
    return outside + [(a, b) for (a, box), (b, other) in pairs if box.padded(-1).overlaps(other)]

"""The regime DCC written out plainly from its equations, with dense matrices and SciPy's laws."""

import numpy as np
from scipy import stats

import jaxregime as jr


def example(assets=3, **changes):
    """Every part is at work, and the last asset starts from its peers."""
    rng = np.random.default_rng(assets)
    slopes = [0, 0.2, 0.3, 0.2, 0.1, -0.8, -0.3, 0.1, 0.1, 0.05, -0.1, -0.1, -0.7, -0.3, 0, 0.7]
    fields = {
        "initial_variance": rng.uniform(1, 9, assets) * 1e-4,
        "initial_periods": np.append(np.full(assets - 1, 50.0), 0),
        "mean": rng.normal(size=assets) * 1e-3,
        "loadings": rng.uniform(0.4, 0.9, assets) * np.where(np.arange(assets) == 1, -1, 1),
        "leaders": np.eye(assets)[0],
        "variance_slopes": slopes,
        "correlation_weights": [[0.2, 0.3, 0.1, 0.1], [0.1, 0.05, 0.05, 0.1]],
        "transition": [[0.98, 0.02], [0.03, 0.97]],
        "market_mean": [0.05, -0.05],
        "market_variance": [0.55, 1.3],
        "residual_variance": [0.8, 1.05],
        "damping": [0.25, 0.1],
        "fall_probability": 0.3,
        "fall": [-0.6, 1.3, 1.2],
        "jump_rate": [0.012, 0.018],
        "jump": [-2.2, 4.0, 2.0],
        "dof": 12.0,
    }
    return jr.RegimeDCC(**fields | changes)


def rate(*lives):
    return 1 - 0.5 ** (1 / np.array(lives, float))[:, None]


def one_factor(matrix, v):
    others = (matrix - np.eye(len(v))) @ v
    b = np.clip(others / np.sqrt(max(v @ others, 1e-3) * (1 + 1e-6 - (v**4).sum())), -0.99, 0.99)
    return np.outer(b, b) + np.diag(1 - b**2)


def factor_given(z, seen, loadings):
    """By conditioning a joint normal."""
    b = loadings[seen]
    slopes = np.linalg.solve(np.outer(b, b) + np.diag(1 - b**2), b)
    return slopes @ z[seen], 1 - slopes @ b


def laws(model, x):
    """For each row, by regime and kind: a probability given the regime, a mean and a covariance."""
    m = type("Fields", (), {name: np.asarray(value) for name, value in vars(model).items()})
    n, v = model.assets, m.loadings / np.linalg.norm(m.loadings)
    count, usual = m.initial_periods.copy(), m.initial_variance.copy()
    recent, trend, market_trend = np.tile(usual, (4, 1)), np.zeros((3, n)), np.zeros((3, 1))
    closed, lead, products, squares = np.zeros(n), 0.0, np.zeros(n), np.zeros(n)
    rows, averages = 20, [np.outer(m.loadings, m.loadings) + np.diag(1 - m.loadings**2)] * 4
    for row in x:
        own = count**2 / (16 + count**2)
        trading = (count > m.initial_periods) & (closed <= 10)
        ratios = np.log(recent / usual + 1e-3)
        market = np.average(ratios, 1, v**2 * (trading * own + 1e-9))[:, None]
        ratios, anchor = (
            own * ratios + (1 - own) * market,
            usual**own * m.initial_variance ** (1 - own),
        )
        strengths = [
            0.4 * np.tanh(t * np.sqrt(2 / rate(3, 12, 48)) / 4) for t in (trend, market_trend)
        ]
        table = np.vstack(
            [np.ones(n), ratios, strengths[0], market * np.ones(n), strengths[1] * m.loadings]
        )
        level = m.variance_slopes[:-1] @ table
        sigma = np.sqrt(
            anchor * np.exp(level) * (1 + np.minimum(closed, 10)) ** m.variance_slopes[-1]
        )
        beta = np.clip(products / (100 + squares), -0.6, 0.6)
        mean, std = m.mean + sigma * beta * lead, sigma * np.sqrt(1 - beta**2)
        matrices = [s / np.sqrt(np.outer(s.diagonal(), s.diagonal())) for s in averages]
        matrices += [one_factor(each, v) for each in matrices]
        r = np.tensordot(m.correlation_weights.ravel(), matrices, 1)
        b = r @ v / np.sqrt(v @ r @ v)
        damped = np.exp(-m.damping * np.average(level, weights=v**2 * (trading + 1e-9)))
        p = m.fall_probability
        yield [
            [
                (
                    chance,
                    mean + std * b * np.sqrt(s) * (mu + shift),
                    np.outer(std, std) * (s * a * np.outer(b, b) + k * c * (r - np.outer(b, b))),
                )
                for chance, (shift, a, c) in [
                    ((1 - jumps) * (1 - p), (-m.fall[0] * p / (1 - p), 1, 1)),
                    ((1 - jumps) * p, m.fall),
                    (jumps, m.jump),
                ]
            ]
            for mu, s, k, jumps in zip(
                m.market_mean,
                damped[0] * m.market_variance,
                damped[1] * m.residual_variance,
                m.jump_rate,
                strict=True,
            )
        ]

        seen = ~np.isnan(row)
        whole = np.nan_to_num(np.clip((row - m.mean) / sigma, -4, 4))
        products, squares = (
            0.5 ** (1 / 500) * a + c
            for a, c in [(products, whole * lead), (squares, seen * lead**2)]
        )
        lead = np.clip(m.leaders @ whole, -2.5, 2.5)
        rough = anchor * (np.exp(ratios[1:3]).sum(0) + 0.25) / 2.25
        shock = np.nan_to_num(row - m.mean) / (1 + closed) ** 0.35
        move = np.clip(shock / np.sqrt(rough), -4, 4)
        for i in np.flatnonzero(seen):
            count[i] += 1
            square = shock[i] ** 2 if count[i] < 10 else min(shock[i] ** 2, 100 * rough[i])
            usual[i] += (square - usual[i]) / count[i]
            recent[:, i] += np.maximum(rate(3, 12, 48, 192)[:, 0], 1 / count[i]) * (
                square - recent[:, i]
            )
            trend[:, i] += rate(3, 12, 48)[:, 0] * (move[i] - trend[:, i])
        closed = np.where(seen | (count == m.initial_periods), 0, closed + 1)
        if seen.any():
            factor, left = factor_given(move, seen, m.loadings)
            market_trend = market_trend + rate(3, 12, 48) * (
                factor / np.sqrt(1 + 1e-6 - left) - market_trend
            )
            z = np.clip((row - mean) / std, -3.5, 3.5)
            (factor, left), hidden = factor_given(z, seen, m.loadings), m.loadings * ~seen
            z = np.where(seen, z, factor * m.loadings)
            news, rows = (
                np.outer(z, z) + left * np.outer(hidden, hidden) + np.diag(~seen - hidden**2),
                rows + 1,
            )
            speeds = np.maximum(rate(20, 80, 320, np.inf)[:, 0], 1 / rows)
            averages = [s + speed * (news - s) for s, speed in zip(averages, speeds, strict=True)]


def densities(model, x):
    """By period, regime and kind: p(row, kind | regime, earlier rows)."""

    def density(row, chance, mean, cov):
        seen, dof = ~np.isnan(row), float(model.dof)
        if not seen.any():
            return chance
        shape = cov[np.ix_(seen, seen)] * (dof - 2) / dof
        return chance * stats.multivariate_t(mean[seen], shape, dof).pdf(row[seen])

    each = zip(x, laws(model, x), strict=True)
    return np.array(
        [[[density(row, *kind) for kind in regime] for regime in law] for row, law in each]
    )

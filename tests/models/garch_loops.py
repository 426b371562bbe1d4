"""Plain NumPy versions of the GARCH models, and examples of each. They share no code with them."""

import jax
import numpy as np
from scipy import stats

import jaxregime as jr


def rich_mmsg(**changes):
    """Two assets and two regimes, with every feature: two lags, spillover, skew, leverage, t."""
    fields = {
        "transition": [[0.9, 0.1], [0.3, 0.7]],
        "mean": [[0.2, 0.1], [-0.5, -0.4]],
        "intercept": [[[0.3, 0.1], [0.1, 0.5]], [[1.0, 0.6], [0.6, 1.5]]],
        "reaction": [
            [[[0.2, 0.05], [-0.04, 0.25]], [[0.1, 0.0], [0.03, 0.12]]],
            [[[0.35, -0.1], [0.08, 0.3]], [[0.15, 0.02], [0.0, 0.1]]],
        ],
        "memory": [
            [[[0.7, 0.05], [-0.03, 0.65]], [[0.3, 0.0], [0.02, 0.35]]],
            [[[0.6, -0.04], [0.06, 0.7]], [[0.2, 0.05], [0.0, 0.25]]],
        ],
        "leverage": [[0.3, 0.5], [1.0, 0.6]],
        "dof": 14.0,
        "initial_cov": [[1.5, 0.4], [0.4, 2.5]],
    }
    return jr.MMSG(**fields | changes)


def plain_mmsg(**changes):
    """Two assets and two regimes: diagonal BEKK(1, 1), Gaussian, with one mean."""
    fields = {
        "mean": [0.05, 0.1],
        "intercept": [[[0.03, 0.01], [0.01, 0.05]], [[0.8, 0.5], [0.5, 1.2]]],
        "reaction": [[[0.2, 0.25]], [[0.35, 0.3]]],
        "memory": [[[0.93, 0.9]], [[0.85, 0.88]]],
        "leverage": None,
        "dof": None,
    }
    return rich_mmsg(**fields | changes)


def two_margins():
    return jr.GJR(
        mean=[0.05, 0.1],
        autoregression=[[0.2, -0.1]],
        intercept=[0.05, 0.2],
        reaction=[[0.04, 0.08]],
        leverage=[[0.1, 0.06]],
        memory=[[0.85, 0.8]],
        initial_variance=[1.0, 2.0],
    )


def example_garji(**changes):
    fields = {
        "mean": 0.05,
        "intercept": 0.02,
        "reaction": 0.04,
        "memory": 0.9,
        "jump_rate": 0.15,
        "rate_reaction": 0.4,
        "rate_memory": 0.85,
        "jump_mean": -0.8,
        "jump_std": 1.5,
        "initial_variance": 0.7,
    }
    return jr.GARJI(**fields | changes)


def stationary(transition):
    values, vectors = np.linalg.eig(np.transpose(transition))
    vector = vectors[:, values.real.argmax()].real
    return vector / vector.sum()


class MMSGLoop:
    """Every regime's covariance, a period at a time, on any number of paths."""

    def __init__(self, model, paths=1):
        self.transition, self.mean = np.array(model.transition), np.array(model.mean)
        self.intercept, self.dof = np.array(model.intercept), model.dof and float(model.dof)
        self.shares, n = stationary(self.transition), model.assets
        self.reaction, self.memory = (
            np.array(m if m.ndim == 4 else m[..., None] * np.eye(n)).swapaxes(0, 1)
            for m in (model.reaction, model.memory)
        )
        self.shift = 0 * self.mean if model.leverage is None else np.array(model.leverage)
        first = np.broadcast_to(model.initial_cov, (paths, *self.intercept.shape))
        self.news = [first + self.shift[:, :, None] * self.shift[:, None]] * len(self.reaction)
        constant = len(self.reaction) + len(self.memory) == 0
        self.covs = [0 * first + self.intercept if constant else first] * (len(self.memory) + 1)

    def observe(self, returns):
        u = np.atleast_2d(returns - self.shares @ self.mean)[:, None] - self.shift
        self.news = [u[..., None] * u[..., None, :], *self.news][: len(self.reaction)]
        terms = [*zip(self.reaction, self.news, strict=True)]
        terms += zip(self.memory, self.covs, strict=False)
        cov = 0 * self.covs[0] + self.intercept + sum(m @ s @ m.mT for m, s in terms)
        self.covs = [cov, *self.covs[:-1]]

    def densities(self, returns):
        laws = (
            stats.multivariate_t(mean, cov * (self.dof - 2) / self.dof, self.dof)
            if self.dof
            else stats.multivariate_normal(mean, cov)
            for mean, cov in zip(self.mean, self.covs[0][0], strict=True)
        )
        return np.array([law.pdf(returns) for law in laws])

    def draw(self, rng, steps, probs):
        """Yields each period's regimes and returns. `probs` is of the first regime."""
        paths = np.arange(len(self.covs[0]))
        probs = np.broadcast_to(probs, (len(paths), len(probs)))
        for _ in range(steps):
            regimes = (rng.random((len(paths), 1)) > probs.cumsum(1)[:, :-1]).sum(1)
            noise = rng.normal(size=(len(paths), self.mean.shape[1], 1))
            if self.dof:
                noise *= np.sqrt((self.dof - 2) / rng.chisquare(self.dof, (len(paths), 1, 1)))
            root = np.linalg.cholesky(self.covs[0][paths, regimes])
            returns = self.mean[regimes] + (root @ noise)[..., 0]
            self.observe(returns)
            probs = self.transition[regimes]
            yield regimes, returns


def mmsg_densities(model, x):
    loop, rows = MMSGLoop(model), []
    for row in x:
        rows.append(loop.densities(row))
        loop.observe(row)
    return np.array(rows)


def gjr_paths(model, x):
    """The conditional means and variances."""
    mean, ar, intercept, alpha, gamma, beta, first = map(np.array, jax.tree.leaves(model))
    means, variances, shocks = [], [], []

    def past(values, weights, before):
        return sum(
            w * (values[-k] if k <= len(values) else before) for k, w in enumerate(weights, 1)
        )

    for t, row in enumerate(x):
        means.append(0 * row + mean + past(x[:t] - mean, ar, 0))
        squares, falls = np.square(shocks), np.minimum(shocks, 0) ** 2
        news = past(squares, alpha, first) + past(falls, gamma, first / 2)
        variances.append(0 * row + intercept + news + past(variances, beta, first))
        shocks.append(row - means[-1])
    return np.array(means), np.array(variances)


def dcc_covariances(model, x):
    """In the papers' form, with an intercept and diagonal matrices."""
    means, variances = gjr_paths(model.margins, x)
    z, n = (x - means) / np.sqrt(variances), x.shape[1]
    a, g, b = (
        [np.sqrt(w) * np.eye(n) if np.ndim(w) == 0 else np.diag(w) for w in np.array(weights)]
        for weights in (model.reaction, model.leverage, model.memory)
    )
    target, negative_target = np.array(model.target), np.array(model.leverage_target)

    def weigh(matrices, values):
        return sum(m @ value @ m for m, value in zip(matrices, values, strict=False))

    products, negatives, drivers = [target] * 3, [negative_target] * 3, [target] * 3
    intercept = target - weigh(a, products) - weigh(g, negatives) - weigh(b, drivers)
    covs = []
    for row, variance in zip(z, variances, strict=True):
        drivers.insert(0, intercept + weigh(a, products) + weigh(g, negatives) + weigh(b, drivers))
        scale = np.sqrt(variance / np.diag(drivers[0]))
        covs.append(drivers[0] * np.outer(scale, scale))
        products.insert(0, np.outer(row, row))
        negatives.insert(0, np.outer(np.minimum(row, 0), np.minimum(row, 0)))
    return means, np.array(covs)


def garji_rows(model, x):
    """For each period: the density, the variance, the rate, P(a jump) and E[number of jumps]."""
    m = {name: np.array(value) for name, value in vars(model).items()}
    variance, rate, last, counts, rows = m["initial_variance"], m["jump_rate"], 0, np.arange(60), []
    for value in np.ravel(x):
        shock = value - m["mean"] - m["autoregression"].sum() * last
        std = np.sqrt(variance + counts * m["jump_std"] ** 2)
        joint = stats.poisson.pmf(counts, rate) * stats.norm.pdf(
            shock, counts * m["jump_mean"], std
        )
        count = counts @ joint / joint.sum()
        rows.append([joint.sum(), variance, rate, 1 - joint[0] / joint.sum(), count])
        boost = np.exp(m["feedback"] @ [count, shock < 0, (shock < 0) * count])
        variance = m["intercept"] + m["reaction"] * boost * shock**2 + m["memory"] * variance
        base = m["jump_rate"] * (1 - m["rate_memory"])
        rate = base + m["rate_memory"] * rate + m["rate_reaction"] * (count - rate)
        last = value - m["mean"]
    return np.array(rows).T


def assert_mean_is(draws, expected, sigmas=4.5):
    """The mean over the first axis of independent draws agrees, within its sampling error."""
    error = np.std(draws, axis=0) / np.sqrt(len(draws))
    np.testing.assert_array_less(np.abs(np.mean(draws, axis=0) - expected), sigmas * error + 1e-12)

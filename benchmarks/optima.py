"""The log-likelihoods that default starts reach on the ten-country file, on five seeds each."""

from timing import TEN_COUNTRIES, finish, read, target

import jaxregime as jr

REFERENCES = [
    ({"regimes": 1, "jumps": False}, 16_634.1),
    ({"regimes": 1, "shrinkage": 0}, 17_135.8),
    ({"regimes": 2, "jumps": False}, 17_191.8),
    ({"regimes": 2, "shrinkage": 0}, 17_415),
    ({"regimes": 2}, 17_396.0),
]


def main():
    returns = read(TEN_COUNTRIES)
    for settings, reference in REFERENCES:
        fits = [jr.fit_jump_hmm(returns, seed=seed, **settings) for seed in range(5)]
        print(settings, [round(fit.log_likelihood, 2) for fit in fits])
        target("converged", sum(fit.converged for fit in fits), least=5)
        target("lowest", round(min(fit.log_likelihood for fit in fits), 1), least=reference)
    finish()


if __name__ == "__main__":
    main()

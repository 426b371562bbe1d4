"""Stochastic volatility with leverage and no jumps, beside R's stochvol, on the S&P 500 of 1990-99.

It needs `Rscript` with stochvol, which conda-forge has as `r-stochvol`. stochvol's autoregression
is in log V and ours in V, so only the leverage and the persistence can be compared. Each side runs
two chains on two cores, and is timed with its start-up and compilation.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import DATA, finish, read, target

import jaxregime as jr
from jaxregime.inference.nuts import mixing

SCRIPT = """
arguments <- commandArgs(TRUE)
set.seed(as.integer(arguments[3]))
y <- scan(arguments[1], quiet = TRUE)
fit <- stochvol::svlsample(y - mean(y), draws = 20000, burnin = 2000,
                           keeptime = "last", quiet = TRUE)
write.table(as.matrix(fit$para[[1]])[, c("mu", "phi", "sigma", "rho")], arguments[2],
            row.names = FALSE, col.names = FALSE)
"""


def stochvol(returns, folder):
    """Draws of μ, φ, σ and ρ, by (chain, draw, parameter)."""
    np.savetxt(data := folder / "returns.txt", returns)
    (script := folder / "fit.R").write_text(SCRIPT)
    outputs = [folder / f"chain{chain}.txt" for chain in range(2)]
    jobs = [
        subprocess.Popen(["Rscript", script, data, out, str(i)]) for i, out in enumerate(outputs)
    ]
    if sum(abs(job.wait()) for job in jobs):
        sys.exit("Rscript failed. Is stochvol installed?")
    return np.stack([np.loadtxt(out) for out in outputs])


def report(name, seconds, rhat, ess, persistence, leverage):
    print(
        f"{name}: {seconds:.0f} s, R-hat {rhat:.3f}, {ess:.0f} effective samples "
        f"({ess / seconds:.1f} per second); persistence {persistence.mean():.3f} "
        f"({persistence.std():.3f}), leverage {leverage.mean():.2f} ({leverage.std():.2f})"
    )
    return ess / seconds


if __name__ == "__main__":
    if shutil.which("Rscript") is None:
        sys.exit("Skipped: no Rscript.")
    prices = read(DATA / "clean" / "sp500_daily_prices_1980_1999.csv").iloc[-2501:, 0]
    returns = 100 * np.log(prices).diff().dropna()
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        draws = stochvol(returns, Path(folder))
        seconds = time.perf_counter() - began
    rhat, ess = mixing(draws)
    theirs = report("stochvol", seconds, rhat.max(), ess.min(), draws[..., 1], draws[..., 3])
    began = time.perf_counter()
    posterior = jr.fit_svcj(returns, jumps=False)
    figures = time.perf_counter() - began, posterior.max_rhat, posterior.min_ess
    ours = report(
        "jaxregime", *figures, 1 - posterior.draws["reversion"], posterior.draws["leverage"]
    )
    print(f"Ours over stochvol's effective samples per second: {ours / theirs:.2f}")
    target(
        "gap in leverage, in standard deviations",
        abs(posterior.draws["leverage"].mean() - draws[..., 3].mean()) / draws[..., 3].std(),
        most=2,
    )
    finish()

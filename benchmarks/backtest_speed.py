"""The time of a yearly-refit backtest, and the compilations and memory of 600 weekly refits.

Run each in a process of its own: `backtest_speed.py yearly`, and
`backtest_speed.py weekly [STRATEGY [ASSETS]]`.
"""

import resource
import sys
import time

STARTED = time.perf_counter()

import jax  # noqa: E402
from studies import Wrapper, federal_funds, log_returns  # noqa: E402
from timing import finish, target  # noqa: E402

import jaxregime as jr  # noqa: E402


def yearly():
    returns = log_returns("msci10_usd_weekly_prices.csv").loc["2001":"2013"]
    strategies = {"regimes": jr.strategies.RegimeBellman(), "1/N": jr.strategies.EqualWeight()}
    result = jr.backtest(returns, strategies, "2008-01-01", 52, federal_funds(), cost=0.001)
    print(result.summary())
    target("seconds, with imports and compilation", time.perf_counter() - STARTED, most=90)
    target("events", len(result.events), most=0)


def weekly(name="RegimeBellman", assets=3):
    compiled, megabytes = [], []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            compiled.append(details["fun_name"])

    class Watched(Wrapper):
        def fit(self, past, previous):
            megabytes.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
            return self.strategy.fit(past, previous)

    jax.monitoring.register_event_duration_secs_listener(listen)
    returns = log_returns("msci10_usd_weekly_prices.csv").iloc[:, -int(assets) :]
    result = jr.backtest(returns, Watched(getattr(jr.strategies, name)()), len(returns) - 600, 1)
    print(f"{name}, {returns.shape[1]} assets: {time.process_time():.0f} CPU seconds; {compiled}")
    print(
        "Peak MB after 1, 10, 100, 300 and 599 refits:",
        [round(megabytes[i]) for i in (1, 10, 100, 300, 599)],
    )
    print(result.events["kind"].value_counts().to_dict() or "No failed refit or caution.")
    target("refits", len(megabytes), least=600)
    target("compilations", len(compiled), most=5)
    target("growth of peak memory after the tenth refit", megabytes[-1] / megabytes[10], most=1.05)


if __name__ == "__main__":
    job, *arguments = sys.argv[1:] or ["yearly"]
    {"yearly": yearly, "weekly": weekly}[job](*arguments)
    finish()

"""What the reruns of the papers' out-of-sample studies share."""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from timing import DATA, read


def log_returns(name):
    return np.log(read(DATA / "clean" / name)).diff().dropna()


def federal_funds():
    """As a weekly log return, at the rate quoted when the week began."""
    percent = read(DATA / "clean" / "riskfree_weekly_rates.csv").iloc[:, 0].shift()
    return np.log1p(percent / 100) / 52


def options(description, **defaults):
    parser = argparse.ArgumentParser(description=description)
    for name, default in defaults.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    return parser.parse_args()


def spread(values, form="{:.2f}"):
    """The median, and the range if there is one."""
    middle, low, high = map(form.format, np.quantile(values, [0.5, 0, 1]))
    return middle if low == high else f"{middle} ({low} to {high})"


def show(rows):
    print(pd.DataFrame(rows).T.to_string(), flush=True)


def print_table(title, rows, digits=2):
    table = pd.DataFrame(rows).T.astype(float).round(digits)
    print(title, table.to_string(na_rep=""), "", sep="\n", flush=True)


def save(figure, folder, number):
    """Under its number in the paper, if a folder was given."""
    if folder:
        Path(folder).mkdir(parents=True, exist_ok=True)
        figure.set_layout_engine(figure.get_layout_engine() or "tight")
        figure.savefig(Path(folder) / f"figure-{number}.png")


def report(result):
    events = result.events.groupby(["strategy", "kind"])["message"].agg(["size", "first"])
    print(events.to_string() if len(events) else "No failed refit, caution or ruin.")
    print(f"{time.process_time():.0f} CPU seconds so far.\n", flush=True)


class Wrapper:
    """A strategy with some of its methods replaced."""

    def __init__(self, strategy):
        self.strategy = strategy

    def __getattr__(self, name):
        return getattr(self.strategy, name)

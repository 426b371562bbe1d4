"""Whether the VIX as a driver, and t shocks, improve forecasts out of sample.

    python benchmarks/drivers_and_tails.py [PANEL ...]

Each model is fitted once, on the training years, and filters on. A row is a variant's mean gain
over the same model without it, with Diebold and Mariano's p-value. Positive is better.
"""

import sys
import warnings

import pandas as pd
from risk_panels import PANELS
from timing import DATA, read

import jaxregime as jr

warnings.simplefilter("ignore")

VIX = read(DATA / "clean" / "vix_daily_level.csv")
VARIANTS = {"VIX": {"drivers": VIX}, "t shocks": {"shocks": "t"}}
TRIED = {"jump-hmm": ["VIX", "t shocks"], "dcc": ["t shocks"], "regime-dcc": ["VIX"]}


def study(panel):
    load, last_year = PANELS[panel]
    returns = load().loc[VIX.index[0] :]
    for name, variants in TRIED.items():
        models = {label: jr.estimators.named(name, **VARIANTS[label]) for label in variants}
        league = jr.walk_forward(returns, {"plain": name} | models, f"{last_year + 1}-01-01", None)
        for label in variants:
            row = {"panel": panel, "model": name, "with": label}
            for loss in ("fz0", "log"):
                test = league.diebold_mariano(loss).loc["plain", label]
                row |= {f"{loss} gain": test["difference"], f"{loss} p": test["p_value"]}
            yield row


if __name__ == "__main__":
    for panel in sys.argv[1:] or ("msci10", "us_canada"):
        print(pd.DataFrame(study(panel)).round(3).to_string(index=False), flush=True)

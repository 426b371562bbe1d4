"""The assets that get no weight, because they have no current price."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from jaxregime.data.quality import untradable
from jaxregime.data.remarks import listed, quoted
from jaxregime.errors import DataWarning, InputError, warn

_EXPLAINED = 5


def exclusions(returns: pd.DataFrame | None) -> tuple[np.ndarray, list[str]]:
    """Whether each asset can be held today, and sentences on the rest, which are also warned of.
    With no returns to go by, one value stands for all."""
    if returns is None:
        return np.array(True), []
    reasons = untradable(returns)
    if len(reasons) == returns.shape[1]:
        asset, why = next(iter(reasons.items()))
        raise InputError(
            f"No asset has a current price: {quoted(asset)} {why}. Add the latest prices, or "
            "remove the rows after the last one."
        )
    if notes := explained(reasons):
        warn(" ".join(notes), DataWarning)
    return np.array([asset not in reasons for asset in returns.columns]), notes


def explained(reasons: Mapping[Hashable, str]) -> list[str]:
    said = [f"{quoted(asset)} gets no weight: it {why}." for asset, why in reasons.items()]
    rest = list(reasons)[_EXPLAINED:]
    return said[:_EXPLAINED] + [f"Nor do {listed(rest)}, for like reasons."] * bool(rest)

"""Format 1 held each result's settings as a "Specification". These are the estimators for them."""

from typing import NamedTuple

import pandas as pd
from jaxtyping import PyTree

Fields = dict[str, PyTree]


class Saved(NamedTuple):
    """A class's name, and its fields."""

    name: str
    fields: Fields


def is_retired(name: str) -> bool:
    return not name.startswith("own ") and name.endswith(("Specification", "Sampling"))


def estimator(saved: Saved, columns: pd.Index, posterior: Fields | None) -> Saved:
    """`posterior` holds the fields of the result, if it is one."""
    kind, fields = saved.name.removesuffix("Specification"), dict(saved.fields)

    def by_name(names: tuple, positions: tuple) -> tuple | None:
        labels = (tuple(columns[list(members)].tolist()) for members in positions)
        return tuple(zip(names, labels, strict=True)) or None

    if margins := fields.get("margins"):
        fields |= margins.fields | {"margins": margins.fields["orders"]}
        del fields["orders"]
        fields |= {"orders": saved.fields["orders"]} if kind == "DCC" else {}
    if sampling := fields.pop("sampling", None):
        fields |= sampling.fields
        fields["priors"] = dict.fromkeys(fields.pop("own_names")) or fields["priors"]
    if kind in ("SVCJ", "MSVSIJ"):
        fields.setdefault("percent", False)
    if kind == "JumpHMM":
        fields["local_jumps"] = by_name(fields.pop("group_names"), fields["groups"])
    if kind == "FactorCopula":
        fields["regions"] = by_name(fields.pop("region_names"), fields["regions"])
        fields["loadings"] = "equal" if fields.pop("equal_loadings") else "free"
    if kind == "FactorSV":
        fields["anchors"] = tuple(columns[list(fields["anchors"])].tolist())
    if kind == "JumpHMM" and posterior is not None:
        chains, draws = posterior["divergent"].shape
        run = {"chains": chains, "draws": draws, **(posterior.get("_tuning") or {})}
        return Saved("BayesianJumpHMMEstimator", run | {"model": Saved("JumpHMMEstimator", fields)})
    return Saved(kind + "Estimator", fields)

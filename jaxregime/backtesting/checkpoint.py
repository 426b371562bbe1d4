"""A run's progress on disk, so that an interrupted backtest resumes from its last refit."""

import hashlib
import os
from collections.abc import Hashable
from pathlib import Path

import jax
import numpy as np
from jaxtyping import PyTree

from jaxregime.backtesting.plan import Plan
from jaxregime.data.remarks import quoted
from jaxregime.errors import InputError
from jaxregime.results import storage

_BARE_MODEL = {"model", "restart", "objective", "status", "searched"}


class Checkpoint:
    """One file for each strategy and seed. It is bound to the settings and to the rows seen so
    far, so rows may be added at the end, but nothing else may change."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        plan: Plan,
        name: Hashable,
        description: str,
        seed: int,
    ) -> None:
        folder = Path(folder).expanduser()
        storage.make_folder(folder)
        self._path = folder / f"{_digest(repr((name, seed)).encode())[:16]}.npz"
        self._plan, self._name, self._description = plan, name, description

    def read(self) -> PyTree:
        """What was last written, or None."""
        if not self._path.exists():
            return None
        match storage.load(self._path):
            case (int(row), fingerprint, progress) if fingerprint == self._fingerprint(row):
                return _without_filters(progress)
        raise InputError(
            f"{self._path} holds a run of {quoted(self._name)} with other returns or settings. "
            "Delete it to start afresh, or use another folder for `checkpoint`."
        )

    def write(self, row: int, progress: tuple) -> None:
        try:
            storage.save((row, self._fingerprint(row), progress), self._path)
        except (InputError, ValueError) as error:
            raise InputError(
                f"The checkpoint failed. {error} To be saved, what `fit` returns must be made of "
                "numbers, text, arrays, tables, lists, dicts and jaxregime's fits and models."
            ) from error

    def _fingerprint(self, row: int) -> str:
        plan = self._plan
        settings = plan.first, plan.window, plan.rebalance, plan.cost, self._description
        seen = plan.returns.iloc[:row]
        labels = list(seen.columns), str(seen.index[0]), str(seen.index[-1])
        arrays = seen.to_numpy(), plan.risk_free[plan.first - 1 : row], plan.refits[: row + 1]
        universe, traded = plan.universe, np.s_[plan.first : row + 1]
        # Only where they matter, so that earlier checkpoints keep their fingerprints.
        if plan.delay or not universe.members[traded].all():
            settings += (plan.delay,)
            arrays += universe.members[traded], universe.earned[plan.first : row]
        return _digest(repr((settings, labels)).encode(), *(array.tobytes() for array in arrays))


def holds_bare_models(state: object) -> bool:
    """Whether a strategy's state is of format 1, which held models where there are now results.
    The strategy's `fit` then makes results of those same models."""
    if isinstance(state, dict):
        return set(state) == _BARE_MODEL or any(map(holds_bare_models, state.values()))
    return isinstance(state, list | tuple) and any(map(holds_bare_models, state))


def _without_filters(saved: PyTree) -> PyTree:
    """Format 1 wrapped each model in the state of its filter, which results now keep themselves."""

    def is_wrapper(node: object) -> bool:
        wrappers = {"estimate", "packed", "mixture"}, {"filter", "means"}
        return isinstance(node, dict) and set(node) in wrappers and holds_bare_models(node)

    def unwrapped(node: PyTree) -> PyTree:
        return node.get("filter", node)["estimate"] if is_wrapper(node) else node

    period, state, *rest = saved
    if holds_bare_models(state):
        state = jax.tree.map(unwrapped, state, is_leaf=is_wrapper)
    return period, state, *rest


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()

"""The bases of the pytrees whose methods callers transform, and of all that can be saved."""

from typing import ClassVar

import equinox as eqx


class Module(eqx.Module):
    """Hashes by identity. `jax.jit(model.log_prob)` hashes the model, and arrays have no hash."""

    def __hash__(self) -> int:
        return id(self)


class Saveable:
    """A dataclass that saved files may hold. They hold its name and its fields' names, so it can
    move freely and gain a field that has a default, but a new name needs a migration."""

    _suffix: ClassVar[str] = ""
    """Tells it from another class of the same name."""

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        SAVEABLE[cls._saved_name()] = cls

    @classmethod
    def _saved_name(cls) -> str:
        """A user's class is marked, so that no class of a later release can take its place."""
        return "own " * (not cls.__module__.startswith("jaxregime.")) + cls.__name__ + cls._suffix

    def _to_save(self, fields: dict[str, object]) -> dict[str, object]:
        return fields


SAVEABLE: dict[str, type[Saveable]] = {}

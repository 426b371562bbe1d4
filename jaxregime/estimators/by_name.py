"""The catalog's models as estimators."""

from jaxregime.catalog import CATALOG
from jaxregime.errors import InputError
from jaxregime.estimators.base import Estimator


def names() -> list[str]:
    """The names that `named`, `race` and the command line take."""
    return list(CATALOG)


def named(name: str, /, **settings: object) -> Estimator:
    """The estimator of a model in the catalog, such as "jump-hmm", with any other `settings`."""
    if name not in CATALOG:
        raise InputError(f"There is no model {name!r}. Choose from {', '.join(CATALOG)}.")
    return CATALOG[name].kind(**{**CATALOG[name].settings, **settings})

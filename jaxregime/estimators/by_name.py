"""The catalog's models as estimators."""

from jaxregime.catalog import CATALOG
from jaxregime.errors import InputError
from jaxregime.estimators.base import Estimator


def names() -> list[str]:
    """List the models that have a name.

    Returns:
        The names that `named`, `walk_forward`, `race` and the command line take.
    """
    return list(CATALOG)


def named(name: str, /, **settings: object) -> Estimator:
    """Make the estimator of a model from its name.

    Args:
        name: One of `names()`, such as "jump-hmm".
        settings: Keyword arguments for that model's estimator.

    Returns:
        The estimator. Its `fit(returns)` fits the model.

    Raises:
        InputError: There is no such model, or a setting's value is not valid.

    Examples:
        >>> import jaxregime as jr
        >>> jr.estimators.named("hmm", regimes=3) == jr.estimators.JumpHMM(3, jumps=False)
        True
    """
    if name not in CATALOG:
        raise InputError(f"There is no model {name!r}. Choose from {', '.join(CATALOG)}.")
    return CATALOG[name].kind(**{**CATALOG[name].settings, **settings})

"""The errors and warnings that jaxregime raises."""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Iterator
from typing import cast


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the cure."""


class UnavailableError(InputError, AttributeError):
    """This model has no such result. As an `AttributeError`, it makes `hasattr` answer False."""


class JaxregimeWarning(UserWarning):
    """The base of every warning from jaxregime."""


class ConvergenceWarning(JaxregimeWarning):
    """A result is not the optimum that was asked for. The message says what to try."""


class DataWarning(JaxregimeWarning):
    """The data can be used, but something in it may spoil a fit."""


class ModelWarning(JaxregimeWarning):
    """The model is not suited to the question that it was asked."""


def warn(message: str, category: type[JaxregimeWarning]) -> None:
    """Raise a warning that points at the line which called into the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("jaxregime."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def diverting_warnings(note: Callable[[str], None]) -> Iterator[None]:
    """Pass each of jaxregime's own warnings to `note`, and show any others as usual."""
    show_others = cast(Callable, warnings.showwarning)

    def show(message: Warning | str, category: type[Warning], *place: object) -> None:
        if issubclass(category, JaxregimeWarning):
            note(str(message))
        else:
            show_others(message, category, *place)

    with warnings.catch_warnings(action="always", category=JaxregimeWarning):
        warnings.showwarning = show
        yield

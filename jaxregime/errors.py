"""The errors and warnings that jaxregime raises."""


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the cure."""


class JaxregimeWarning(UserWarning):
    """The base of every warning from jaxregime."""


class ConvergenceWarning(JaxregimeWarning):
    """A result is not the optimum that was asked for. The message says what to try."""


class DataWarning(JaxregimeWarning):
    """The data can be used, but something in it may spoil a fit."""

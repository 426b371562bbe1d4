"""Every public function and class, by its full name."""

import inspect

import jaxregime as jr
from jaxregime.adapters.skfolio import RegimePrior
from jaxregime.adapters.sklearn import RegimeModel

_PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (jr, jr.estimators, jr.plots, jr.rules, jr.strategies)
    for name in module.__all__
} | {f"{kind.__module__}.{kind.__name__}": kind for kind in (RegimePrior, RegimeModel)}

CLASSES = {name: each for name, each in _PUBLIC.items() if inspect.isclass(each)}
FUNCTIONS = {name: each for name, each in _PUBLIC.items() if callable(each) and name not in CLASSES}

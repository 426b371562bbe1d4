"""Hidden regimes, systemic jumps and portfolio weights from a file of prices, in JAX."""

import lazy_loader

# Names load on first use, so that `jaxregime --help` and the pure layer stay light.
# `__init__.pyi` lists them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

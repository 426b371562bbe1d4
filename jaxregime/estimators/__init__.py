"""How each model is fitted: one frozen class of settings per model, which `catalog` names."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Bayesian structural health monitoring: has the structure changed, where, and how badly?"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

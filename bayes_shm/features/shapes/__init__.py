"""Damage features of mode shapes: comparison with a healthy state, curvature and wavelet transforms."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""The classical detectors: group records by their conditions, then hold each feature to limits (Häckell 2015)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

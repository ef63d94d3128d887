"""From raw signals, mode shapes and strains to named numbers that any model accepts."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

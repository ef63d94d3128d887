"""A verdict in plain words, and one self-contained HTML page to send on."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

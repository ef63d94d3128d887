"""Unattended monitoring: one call brings the features, scores, verdict and report of a project up to date."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

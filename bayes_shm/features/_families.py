"""`Feature` with every family loaded, so that its `from_plain` knows each kind."""

from bayes_shm.features.families import (  # noqa: F401
    _autocorrelation,
    _autoregression,
    _energy,
    _hybrid,
    _kriging_band,
    _peaks,
    _singular_spectrum,
    _statistics,
    _subspace,
    _var_residues,
    _waveform,
)
from bayes_shm.features.families._base import Feature
from bayes_shm.features.fatigue import _feature  # noqa: F401

__all__ = ["Feature"]

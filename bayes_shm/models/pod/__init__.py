"""Probability of detection against the size of damage, from hits and misses or from a signal."""

from bayes_shm.models.pod._fit import PODFit
from bayes_shm.models.pod._hit_miss import HitMissPODFit
from bayes_shm.models.pod._signal import SignalPODFit
from bayes_shm.models.pod._spec import HitMissPOD, SignalPOD

__all__ = ["HitMissPOD", "HitMissPODFit", "PODFit", "SignalPOD", "SignalPODFit"]

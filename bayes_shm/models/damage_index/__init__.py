"""Thresholds for each sensor's damage index, and for their mean."""

from bayes_shm.models.damage_index._fit import DamageIndexFit
from bayes_shm.models.damage_index._spec import DamageIndex

__all__ = ["DamageIndex", "DamageIndexFit"]

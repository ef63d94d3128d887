"""Whether a line of mode-shape readings shows damage, and where."""

from bayes_shm.models.location._fit import DamageLocationFit
from bayes_shm.models.location._spec import DamageLocation

__all__ = ["DamageLocation", "DamageLocationFit"]

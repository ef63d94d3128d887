"""Which parts of a structure have lost stiffness, from a physical model and the change in its modes."""

from bayes_shm.models.updating._fit import ModelUpdatingFit
from bayes_shm.models.updating._spec import ModelUpdating
from bayes_shm.models.updating._structure import Structure

__all__ = ["ModelUpdating", "ModelUpdatingFit", "Structure"]

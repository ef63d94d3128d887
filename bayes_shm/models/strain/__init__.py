"""Strain maps and damage probabilities from a dense sensor network."""

from bayes_shm.models.strain._fit import StrainNetworkFit
from bayes_shm.models.strain._spec import StrainNetwork

__all__ = ["StrainNetwork", "StrainNetworkFit"]

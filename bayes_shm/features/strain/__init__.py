"""Strain maps and damage features from a dense network of additive and directional strain sensors."""

from bayes_shm.features.strain._capacitance import capacitance_to_strain
from bayes_shm.features.strain._reconstruction import reconstruction_features, section_distances, sensor_residuals
from bayes_shm.features.strain._separation import separate_strains

__all__ = [
    "capacitance_to_strain",
    "reconstruction_features",
    "section_distances",
    "sensor_residuals",
    "separate_strains",
]

"""The baseline: a model of healthy features given environmental and operational conditions."""

from bayes_shm.models.baseline._fit import BaselineFit
from bayes_shm.models.baseline._spec import Baseline

__all__ = ["Baseline", "BaselineFit"]

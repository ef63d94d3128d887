"""Shares of variance. They are computed below the models, since a surrogate offers them as its own methods."""

from bayes_shm._uq._shapley import shapley
from bayes_shm._uq._sobol import sobol

__all__ = ["shapley", "sobol"]

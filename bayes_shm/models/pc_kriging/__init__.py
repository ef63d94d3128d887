"""Polynomial chaos Kriging: a surrogate of one output, with its uncertainty and its sensitivities."""

from bayes_shm.models.pc_kriging._fit import PCKrigingFit
from bayes_shm.models.pc_kriging._spec import PCKriging

__all__ = ["PCKriging", "PCKrigingFit"]

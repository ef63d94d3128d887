"""Uncertainty quantification with no sampling: input distributions, sparse chaos, kernels, shares of variance."""

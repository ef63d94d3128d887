"""Uncertainty quantification with no sampling: input distributions, polynomial chaos and shares of variance."""

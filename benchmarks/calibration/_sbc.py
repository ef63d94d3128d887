"""Rank uniformity for simulation-based calibration (Talts et al. 2018)."""

import numpy as np
from scipy import stats

BINS = 10
KEPT_DRAWS = 49  # gives 50 possible ranks, five to a bin


def rank(truth, draws, rng):
    """The rank of the truth among draws thinned to near independence; ties are broken at random."""
    kept = np.ravel(draws)[np.linspace(0, np.size(draws) - 1, KEPT_DRAWS).astype(int)]
    return int((kept < truth).sum() + rng.integers((kept == truth).sum() + 1))


def uniformity(ranks):
    """The p-value of a chi-square test that the ranks are uniform."""
    return stats.chisquare(np.bincount(np.asarray(ranks) * BINS // (KEPT_DRAWS + 1), minlength=BINS)).pvalue

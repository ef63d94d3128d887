"""The sizes of one structure's records in turn, given that damage does not shrink.

Severity is a Markov chain on the grid. At each step it stays, or grows by an exponential amount that is weighted by
the prior. The chance of staying and the mean growth are summed over a few values, each by the forward-backward
algorithm (Rabiner 1989).
"""

import numpy as np
from scipy.special import entr, softmax

_STAYS = (0.1, 0.9)
_N_RATES = 4
_MOST_PERSISTENCE = 0.9
_OUTLIER = 1e-6  # no record is believed against all the others beyond this share of its own greatest likelihood


def in_order(alone: np.ndarray, likelihood: np.ndarray, prior: np.ndarray, persistence: np.ndarray) -> np.ndarray:
    """The masses (case, point) of a sequence, from its cases' posteriors `alone` and their likelihoods at the points.

    The chain takes errors as independent. `persistence` (case,) is the share of their variance that all the cases
    have in common; it is taken out of each likelihood beforehand, and added to each posterior afterwards.
    """
    sized = ~np.isnan(likelihood[:, 0])
    result = np.full(likelihood.shape, np.nan)
    if sized.sum() < 2:
        return alone
    persistence = np.minimum(persistence[sized], _MOST_PERSISTENCE)
    evidence = likelihood[sized] / likelihood[sized].max(axis=1, keepdims=True)
    evidence = evidence ** (1 / (1 - persistence[:, None])) + _OUTLIER
    growths = np.geomspace(max(0.25 / len(evidence), 1 / len(prior)), 0.5, _N_RATES) * len(prior)
    total, heights = np.zeros(evidence.shape), [-np.inf]
    for stay, growth in ((stay, growth) for stay in _STAYS for growth in growths):
        masses, height = _smoothed(evidence, prior, stay, np.exp(-1 / growth))
        old, new = softmax([np.logaddexp.reduce(heights), height])
        total, heights = old * total + new * masses, [*heights, height]
    result[sized] = _ordered(_widened(total, alone[sized], persistence))
    return result


def _smoothed(evidence: np.ndarray, prior: np.ndarray, stay: float, decay: float) -> tuple[np.ndarray, float]:
    """Each step's posterior given all the steps, and the log evidence."""
    from scipy.signal import lfilter

    def upward(values: np.ndarray) -> np.ndarray:
        return lfilter([1.0], [1.0, -decay], values)

    weight = np.r_[0.0, prior[1:]]  # no step grows to no damage
    reach = upward(weight[::-1])[::-1]
    moves = np.where(reach > 1e-200, (1 - stay) / np.maximum(reach, 1e-200), 0.0)
    masses, ahead, height = np.empty(evidence.shape), prior, 0.0
    for t, row in enumerate(evidence):
        joint = ahead * row
        masses[t], height = joint / joint.sum(), height + np.log(joint.sum())
        ahead = stay * masses[t] + weight * upward(moves * masses[t])
    behind = np.ones(len(prior))
    for t in range(len(evidence) - 2, -1, -1):
        later = behind * evidence[t + 1]
        behind = stay * later + moves * upward((weight * later)[::-1])[::-1]
        behind = behind / behind.max() + 1e-250
        masses[t] *= behind / (masses[t] @ behind)
    return masses, height


def _widened(chain: np.ndarray, alone: np.ndarray, persistence: np.ndarray) -> np.ndarray:
    """The chain's masses with the common error added, and pooled with those of each case alone by its share.

    The common error may be skew and grow with size, which the cases' own posteriors know and a normal kernel does not.
    """
    from scipy.ndimage import gaussian_filter1d

    # The normal of equal entropy has the width of a posterior's peaks, and not the distance between them.
    entropy = entr(alone[:, 1:] / (alone[:, 1:].sum(axis=1, keepdims=True) + 1e-300)).sum(axis=1)
    added, share = np.sqrt(persistence / (2 * np.pi * np.e)) * np.exp(entropy), persistence[:, None]
    cells = np.array([gaussian_filter1d(row, max(sd, 0.01)) for row, sd in zip(chain[:, 1:], added, strict=True)])
    at_zero = chain[:, :1] + share * (alone[:, :1] - chain[:, :1])
    pooled = (np.hstack([at_zero, cells]) + 1e-30) ** (1 - share) * alone**share
    return pooled / pooled.sum(axis=1, keepdims=True)


def _ordered(masses: np.ndarray) -> np.ndarray:
    """Undo any fall of a quantile from one step to the next that widening has caused."""
    below = masses.cumsum(axis=1)
    below = (np.minimum.accumulate(below) + np.maximum.accumulate(below[::-1])[::-1]) / 2
    return np.maximum(np.diff(below, prepend=0), 0)

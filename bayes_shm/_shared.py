"""Small pieces that the models and the monitor share: chunking, thinning, groups and labelled results."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_shm._columns import labels
from bayes_shm._errors import InputError, listing
from bayes_shm._messages import option

_CHUNK_VALUES = 1_000_000
_BISECTIONS = 20


class Observations(NamedTuple):
    """The distribution of the training observations at one posterior draw."""

    log_density: Callable[[np.ndarray], np.ndarray]
    simulate: Callable[[np.random.Generator], np.ndarray]

    @classmethod
    def normal(cls, mean: np.ndarray, sd: np.ndarray) -> "Observations":
        """Independent normal observations, which are missing where the mean is NaN."""
        return cls(
            lambda values: np.nan_to_num(-(((values - mean) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))),
            lambda rng: mean + sd * rng.standard_normal(np.broadcast_shapes(mean.shape, sd.shape)),
        )


def chunks(n_rows: int, values_per_row: int) -> Iterator[slice]:
    """Runs of rows whose working arrays hold about a million numbers."""
    step = max(1, _CHUNK_VALUES // max(1, values_per_row))
    for start in range(0, n_rows, step):
        yield slice(start, min(start + step, n_rows))


def thin(n_draws: int, most: int) -> np.ndarray:
    """The positions of at most `most` evenly spaced draws."""
    return np.linspace(0, n_draws - 1, min(n_draws, most)).round().astype(int)


def group_codes(frame: pd.DataFrame, group: str, known: Sequence[str], *, new_group: bool) -> np.ndarray:
    """Each row's position among the training groups, or -1 for an unseen group where `new_group` allows one."""
    given = labels(frame, group)
    codes = pd.Index(known).get_indexer(given)
    if (codes < 0).any() and not new_group:
        raise InputError(
            f"Column {group!r} has {listing(np.unique(given[codes < 0]))}, which training did not see (it saw "
            f"{listing(known)}). Correct the label, or pass "
            + option("new_group", True)
            + " to answer from the population."
        )
    return codes


def mixture_quantile(level: float, mean: np.ndarray, scale: np.ndarray, nu: float | None = None) -> np.ndarray:
    """A quantile of an equal mixture, along the first axis, of normal or Student-t distributions."""
    own = mean + scale * (special.ndtri(level) if nu is None else special.stdtrit(nu, level))
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(_BISECTIONS if len(mean) > 1 else 0):
        middle = (low + high) / 2
        scores = (middle - mean) / scale
        below = (special.ndtr(scores) if nu is None else special.stdtr(nu, scores)).mean(axis=0) < level
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


def interval_attrs(ci_prob: float) -> dict[str, float | str]:
    """The attributes that say what the `lower` and `upper` of a result are."""
    return {"ci_prob": ci_prob, "ci_kind": "eti"}

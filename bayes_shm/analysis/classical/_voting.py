"""Combining the alarms of several charts into a graded verdict."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayes_shm._columns import check_count, names
from bayes_shm._errors import InputError, unknown
from bayes_shm._messages import option


def chosen_features(scores: xr.Dataset, features: str | Sequence[str] | None) -> list[str]:
    """The named features of a classical detector's scores; by default all."""
    if not isinstance(scores, xr.Dataset) or "normalised" not in scores:
        raise InputError("scores must be the result of a classical detector's score().")
    known = [str(name) for name in scores["feature"].to_numpy()]
    wanted = known if features is None else names(features, "features", required=True)
    for name in wanted:
        if name not in known:
            raise unknown("feature", name, known)
    return wanted


def vote(
    scores: xr.Dataset, ballots: Mapping[str, str | Sequence[str]] | None = None, *, min_votes: int | None = None
) -> xr.Dataset:
    """Count the votes for damage (Häckell 2015).

    Parameters
    ----------
    scores
        The result of `DetectorFit.score`.
    ballots
        Named groups of features, such as one feature on all channels. A group votes when more than half of its
        tested features alarm, and abstains when none was tested. By default each feature votes alone.
    min_votes
        The votes that raise the alarm; by default more than half of those that did not abstain.

    Returns
    -------
    xarray.Dataset
        `ballot_alarm` along (record, ballot), and `votes`, `voters` and `alarm` along `record`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> healthy = pd.DataFrame(np.random.default_rng(1).normal(size=(100, 3)), columns=["a", "b", "c"])
    >>> fit = bs.analysis.classical.Detector().fit(healthy, features=["a", "b", "c"])
    >>> result = bs.analysis.classical.vote(fit.score(pd.DataFrame({"a": [9, 9], "b": [0, 9], "c": [0, 0]})))
    >>> result["votes"].values, result["alarm"].values
    (array([1, 2]), array([False,  True]))
    """
    groups = {name: name for name in chosen_features(scores, None)} if ballots is None else ballots
    if not isinstance(groups, Mapping) or not groups:
        raise InputError(f"ballots must map names to features, as in {{'var': ['var_r2']}}, not be {ballots!r}.")
    if min_votes is not None and check_count(min_votes, "min_votes") > len(groups):
        raise InputError(
            option("min_votes", min_votes) + f" can never be reached with {len(groups)} ballots. Lower it."
        )
    charts = [scores[["alarm", "normalised"]].sel(feature=chosen_features(scores, group)) for group in groups.values()]
    tested = np.column_stack([chart["normalised"].count("feature") for chart in charts])
    ayes = np.column_stack([chart["alarm"].sum("feature") for chart in charts]) > tested / 2
    votes, voters = ayes.sum(axis=1), (tested > 0).sum(axis=1)
    alarm = votes > voters / 2 if min_votes is None else votes >= min_votes
    counts = {"votes": ("record", votes), "voters": ("record", voters), "alarm": ("record", alarm)}
    coords = {"record": scores["record"], "ballot": list(groups)}
    return xr.Dataset(counts, coords).assign(ballot_alarm=(("record", "ballot"), ayes))

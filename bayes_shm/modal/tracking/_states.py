"""Tracked modes summarised by operating state."""

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_shm._errors import InputError, warn
from bayes_shm.modal.tracking._archive import along_records

_QUARTILES = {"": 0.5, "_lower": 0.25, "_upper": 0.75}


def statistics_by_state(matched: xr.Dataset, states: pd.Series | ArrayLike) -> pd.DataFrame:
    """The median and quartiles of each tracked mode's frequency and damping, in each operating state.

    Parameters
    ----------
    matched
        From `Tracker.match`.
    states
        Each record's state, as a Series indexed by record or as a list in the records' order. `pandas.cut` and the
        groupings of `analysis.classical` make such labels from the rotor speed and the wind.

    Returns
    -------
    pandas.DataFrame
        A row for each `mode` and `state`: `n_records` in the state, the `presence` of the mode in them, the median
        `frequency` in Hz, and its quartiles `frequency_lower` and `frequency_upper`. Likewise for `damping`, if the
        records have it. Records with no state are left out, with a warning.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> poles = pd.DataFrame({"record": range(6), "frequency": [2.0, 2.01, 2.02, 2.03, 2.04, 2.05]})
    >>> matched = bs.modal.Tracker.learn(poles).match(poles)
    >>> bs.modal.statistics_by_state(matched, ["idle"] * 3 + ["running"] * 3)["frequency"].tolist()
    [2.01, 2.04]
    """
    if (
        not isinstance(matched, xr.Dataset)
        or "frequency" not in matched
        or matched.frequency.dims != ("record", "mode")
    ):
        raise InputError("matched must have 'frequency' along (record, mode). Pass the result of Tracker.match.")
    labels = along_records(states, matched.get_index("record"), "states")
    if (lacking := labels.isna()).any():
        warn(f"{lacking.sum()} of {len(labels)} records have no state and are left out, first {lacking.idxmax()}.")
    tables = {}
    for mode in matched.get_index("mode"):
        values = {name: matched[name].sel(mode=mode).to_numpy() for name in ("frequency", "damping") if name in matched}
        groups = pd.DataFrame(values).groupby(labels.reset_index(drop=True), observed=True)
        table = {"n_records": groups.size(), "presence": groups["frequency"].count() / groups.size()}
        table |= {name + end: groups[name].quantile(share) for name in values for end, share in _QUARTILES.items()}
        tables[mode] = pd.DataFrame(table)
    return pd.concat(tables, names=["mode", "state"])

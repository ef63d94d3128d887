"""Following modes from record to record, to a table that a baseline can be fitted on."""

import dataclasses
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import check_probability
from bayes_shm._errors import FileFormatError, InputError, warn
from bayes_shm.features.shapes._indicators import unit
from bayes_shm.io._store import read_tree, write_tree
from bayes_shm.modal._results import largest_entries
from bayes_shm.modal.tracking._archive import Archive, RecordsLike, as_archive
from bayes_shm.modal.tracking._learning import learn
from bayes_shm.modal.tracking._matching import Candidates, References, follow

_KIND = "tracker"
_FIELDS = [field.name for field in dataclasses.fields(References)]


class Tracker:
    """The modes that recur in training records, to which the poles of any later records can be matched.

    Make one with `Tracker.learn` or `Tracker.load`. It never changes, and the match for a record depends only on
    that record and those before it in the same call.

    Records, in order of time, may be given as

    - results of `identify` in a list, or in a dictionary whose keys label the rows; `None` is a record that failed;
    - a Dataset with `frequency` along a record dimension and `mode`, padded with NaN;
    - a table with a row per pole and the columns `record` and `frequency`.

    `frequency_se`, `damping`, `damping_se` and `shape` (in a table, a column `shape_<channel>` for each channel) are
    used where present. Poles flagged `harmonic` are passed over.

    Parameters
    ----------
    state
        What `learn` found, as `learn` and `load` pass it.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> drift = np.linspace(1, 0.99, 20)
    >>> poles = pd.DataFrame({"record": np.repeat(range(20), 2), "frequency": np.outer(drift, [2, 7]).ravel()})
    >>> tracker = bs.modal.Tracker.learn(poles)
    >>> tracker.track(pd.DataFrame({"record": [20, 20], "frequency": [6.93, 1.98]}))
              f1    f2
    record
    20      1.98  6.93
    """

    def __init__(self, state: xr.Dataset) -> None:
        self._state = state
        self._references = References(*(state[name].to_numpy() for name in _FIELDS))

    @classmethod
    def learn(
        cls, records: RecordsLike, *, min_presence: float = 0.2, max_shift: float = 0.25, progressbar: bool = False
    ) -> Self:
        """Find the recurring modes, and how much the frequency, damping and shape of each usually vary.

        Parameters
        ----------
        records
            The training records.
        min_presence
            The share of the records in which a mode must be found.
        max_shift
            How far from its usual frequency, as a fraction of it, a mode is looked for after a jump.
        progressbar
            Show progress on standard error.

        Returns
        -------
        Tracker
            Its modes are named `f1`, `f2`, ... by rising frequency.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> import bayes_shm as bs
        >>> drift = np.linspace(1, 0.99, 20)
        >>> poles = pd.DataFrame({"record": np.repeat(range(20), 2), "frequency": np.outer(drift, [2, 7]).ravel()})
        >>> bs.modal.Tracker.learn(poles).modes["frequency"].round(1).values
        array([2., 7.])
        """
        check_probability(min_presence, "min_presence")
        check_probability(max_shift, "max_shift")
        archive = as_archive(records)
        scale = _channel_scale(archive)
        learnt = learn(Candidates.of(archive, scale), min_presence, max_shift, progressbar)
        if learnt is None:
            raise InputError(
                f"No mode recurs in {min_presence:.0%} of the {len(archive.index)} records. "
                "Lower min_presence, or check the band that was identified."
            )
        references, found = learnt[0], learnt[1].slot >= 0
        state = xr.Dataset(
            {name: (("mode", "channel")[: (part := getattr(references, name)).ndim], part) for name in _FIELDS},
            {"mode": [f"f{k + 1}" for k in range(found.shape[1])], "channel": np.asarray(archive.channels, dtype=str)},
            {"max_shift": float(max_shift), "n_records": len(found)},
        )
        state["longest_absence"] = ("mode", _absences(found).max(axis=0))
        state["channel_scale"] = ("channel", scale)
        return cls(state)

    @property
    def modes(self) -> xr.Dataset:
        """The usual `frequency`, `damping` and `shape` of each mode, and its `presence` in the training records."""
        state = self._state
        modes = xr.Dataset({"frequency": np.exp(state["level"]), "damping": np.exp(state["log_damping"])})
        if state.sizes["channel"]:
            shapes = state["balanced_shape"] * state["channel_scale"]
            modes["shape"] = shapes / largest_entries(np.nan_to_num(shapes.to_numpy()))[1]
        return modes.assign(presence=state["presence"].copy())

    def match(self, records: RecordsLike, *, progressbar: bool = False) -> xr.Dataset:
        """Match the poles of each record to the modes, warning of a mode that stays away unusually long.

        Parameters
        ----------
        records
            The poles of each record in order of time, in any of the forms that `Tracker` lists.
        progressbar
            Show progress on standard error.

        Returns
        -------
        xarray.Dataset
            Along (record, mode), NaN for a gap: `frequency` and whichever of `frequency_se`, `damping`, `damping_se`
            and `shape` the records have. `status` is `"found"`, `"missing"` or `"jumped"`, the first sight of a mode
            far from where it was. `unmatched` (record) counts the poles that belong to no mode.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> import bayes_shm as bs
        >>> drift = np.linspace(1, 0.99, 20)
        >>> poles = pd.DataFrame({"record": np.repeat(range(20), 2), "frequency": np.outer(drift, [2, 7]).ravel()})
        >>> later = pd.DataFrame({"record": [20, 20, 20, 21], "frequency": [6.93, 4.4, 1.98, 1.97]})
        >>> matched = bs.modal.Tracker.learn(poles).match(later)
        >>> matched["status"].values.tolist(), matched["unmatched"].values
        ([['found', 'found'], ['found', 'missing']], array([1, 0]))
        """
        return self._match(as_archive(records), progressbar)

    def track(self, records: RecordsLike, *, progressbar: bool = False) -> pd.DataFrame:
        """The frequencies as a table for `Baseline`: a row per record, and columns `f1`, `f1_se`, `f2` and so on.

        Parameters
        ----------
        records
            The poles of each record in order of time, in any of the forms that `Tracker` lists.
        progressbar
            Show progress on standard error.

        Returns
        -------
        pandas.DataFrame
            In Hz, indexed by record. Gaps are NaN. The `_se` columns are there if the records have standard errors.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> import bayes_shm as bs
        >>> drift = np.linspace(1, 0.99, 20)
        >>> poles = pd.DataFrame({"record": np.repeat(range(20), 2), "frequency": np.outer(drift, [2, 7]).ravel()})
        >>> later = pd.DataFrame({"record": [20, 20, 20, 21], "frequency": [6.93, 4.4, 1.98, 1.97]})
        >>> bs.modal.Tracker.learn(poles).track(later)
                  f1    f2
        record
        20      1.98  6.93
        21      1.97   NaN
        """
        archive = as_archive(records)
        matched = self._match(archive, progressbar)
        columns = {
            f"{mode}{suffix}": matched[f"frequency{suffix}"].to_numpy()[:, k]
            for k, mode in enumerate(matched.get_index("mode"))
            for suffix in ("", "_se")
            if f"frequency{suffix}" in matched
        }
        return pd.DataFrame(columns, index=archive.index)

    def save(self, path: str | Path) -> None:
        """Write the tracker to one netCDF file.

        Parameters
        ----------
        path
            The file. One already there is replaced.
        """
        shape = self._state["balanced_shape"]
        plain = self._state.assign(balanced_shape=shape.real, balanced_shape_imaginary=shape.imag)
        write_tree(xr.DataTree(plain), path, _KIND)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read what `save` wrote.

        Parameters
        ----------
        path
            The netCDF file.

        Returns
        -------
        Tracker
            It matches records as the one that was saved did.

        Examples
        --------
        >>> import tempfile
        >>> import numpy as np
        >>> import pandas as pd
        >>> import bayes_shm as bs
        >>> drift = np.linspace(1, 0.99, 20)
        >>> poles = pd.DataFrame({"record": np.repeat(range(20), 2), "frequency": np.outer(drift, [2, 7]).ravel()})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     bs.modal.Tracker.learn(poles).save(f"{folder}/tracker.nc")
        ...     bs.modal.Tracker.load(f"{folder}/tracker.nc").modes["frequency"].round(1).values
        array([2., 7.])
        """
        plain = read_tree(path, _KIND).to_dataset()
        try:
            shape = plain["balanced_shape"] + 1j * plain["balanced_shape_imaginary"]
            return cls(plain.drop_vars("balanced_shape_imaginary").assign(balanced_shape=shape))
        except KeyError as error:
            raise FileFormatError(f"{path} lacks part of a tracker ({error}). Learn and save it again.") from error

    def __repr__(self) -> str:
        table = self.modes[["frequency", "damping", "presence"]].to_dataframe()
        return f"Tracker learnt from {self._state.attrs['n_records']} records\n{table.to_string(float_format='%.4g')}"

    def _match(self, archive: Archive, progressbar: bool) -> xr.Dataset:
        archive = archive.on_channels(self._state.get_index("channel"))
        candidates = Candidates.of(archive, self._state["channel_scale"].to_numpy())
        matches = follow(self._references, candidates, self._state.attrs["max_shift"], "Records", shown=progressbar)
        found, dims = matches.slot >= 0, ("record", "mode")
        self._warn_of_losses(found, archive.index)
        matched = xr.Dataset(
            {name: (dims, _picked(values, matches.slot)) for name, values in archive.values.items()},
            {"record": archive.index.to_flat_index().rename("record"), "mode": self._state["mode"]},
        )
        if len(archive.channels):
            shapes = _picked(archive.shapes, matches.slot)
            matched = matched.assign(shape=((*dims, "channel"), shapes)).assign_coords(channel=self._state["channel"])
        return matched.assign(
            status=(dims, np.select([matches.jumped, found], ["jumped", "found"], "missing")),
            unmatched=("record", np.isfinite(candidates.level).sum(axis=1) - found.sum(axis=1)),
        )

    def _warn_of_losses(self, found: np.ndarray, index: pd.Index) -> None:
        absences, state = _absences(found), self._state
        for k, mode in enumerate(state.get_index("mode")):
            longest, usual = absences[:, k].max(), int(state["longest_absence"][k])
            miss_rate = max(1 - float(state["presence"][k]), 1 / (state.attrs["n_records"] + 1))
            if longest > max(2 * usual, 2) and len(found) * miss_rate**longest < 1e-4:
                warn(
                    f"Mode {mode} ({np.exp(self._references.level[k]):.4g} Hz) is missing from {longest} records in a "
                    f"row, from record {index[absences[:, k].argmax() - longest + 1]}; in training it was at most "
                    f"{usual}. A lost mode can mean damage or a failed sensor: inspect the poles of those records."
                )


def track(
    records: RecordsLike, *, min_presence: float = 0.2, max_shift: float = 0.25, progressbar: bool = False
) -> pd.DataFrame:
    """Learn a `Tracker` from the records and return their table of frequencies.

    This uses all the records to learn the modes. To judge later records as monitoring would, learn from the training
    records alone: ``Tracker.learn(training).track(records)``.

    Parameters
    ----------
    records
        The poles of each record in order of time, in any of the forms that `Tracker` lists.
    min_presence, max_shift
        As for `Tracker.learn`.
    progressbar
        Show progress on standard error.

    Returns
    -------
    pandas.DataFrame
        A row for each record and a column in Hz for each mode, as from `Tracker.track`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> drift = np.linspace(1, 0.99, 20)
    >>> poles = pd.DataFrame({"record": np.repeat(range(20), 2), "frequency": np.outer(drift, [2, 7]).ravel()})
    >>> bs.modal.track(poles).iloc[[0, -1]]
              f1    f2
    record
    0       2.00  7.00
    19      1.98  6.93
    """
    archive = as_archive(records)
    tracker = Tracker.learn(archive, min_presence=min_presence, max_shift=max_shift, progressbar=progressbar)
    return tracker.track(archive, progressbar=progressbar)


def _channel_scale(archive: Archive) -> np.ndarray:
    """The typical size of each channel in the shapes, by which channels in different units get an equal say."""
    sizes = np.abs(archive.shapes[np.isfinite(archive.values["frequency"])])
    counts, scale = np.maximum(np.isfinite(sizes).sum(axis=0), 1), np.ones(sizes.shape[1])
    for _ in range(5):  # the length of a shape depends on the scale in turn
        power = np.nansum(unit(np.nan_to_num(sizes) / scale) ** 2, axis=0) / counts
        scale = scale * np.sqrt(np.where(power > 0, power, 1))
    return scale


def _picked(values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    padded = np.concatenate([values, np.full((len(values), 1, *values.shape[2:]), np.nan)], axis=1)
    return padded[np.arange(len(values))[:, None], slots]


def _absences(found: np.ndarray) -> np.ndarray:
    """For each (record, mode), the number of records since the mode was last found."""
    rows = np.arange(len(found))[:, None]
    return rows - np.maximum.accumulate(np.where(found, rows, -1), axis=0)

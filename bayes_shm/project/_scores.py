"""`scores.csv`, which has a line for every row since monitoring began, and is read again for the older ones."""

import hashlib
import io
import warnings
from pathlib import Path

import pandas as pd
import xarray as xr

from bayes_shm._columns import column
from bayes_shm._errors import DamagedFileError, DataWarning
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.monitoring.resuming._criteria import Criteria
from bayes_shm.monitoring.resuming._marks import counted, places_of
from bayes_shm.monitoring.resuming._resume import Outcome, along
from bayes_shm.project._answers import score_table


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read_scores(fit: MonitoredFit, path: Path, expected: str | None) -> pd.DataFrame:
    """The file as it was written: a reader's guesses would turn a structure named 007 into the number 7.

    `expected` is its checksum, which projects of earlier releases lack.
    """
    time, texts, content = fit.columns["time"], [fit.columns["group"], "file", "leading_feature"], path.read_bytes()
    try:
        if expected not in (None, checksum(content)):
            raise ValueError("its checksum differs")
        table = pd.read_csv(
            io.BytesIO(content), dtype=dict.fromkeys(texts, object), keep_default_na=False, na_values=[""]
        )
        for name in table.columns.intersection(texts):
            table[name] = table[name].str.replace(r"^'([=+@-])", r"\1", regex=True)
        dated = column(fit.data, time).dtype.kind == "M"
        dates = {time: pd.to_datetime(table[time], format="ISO8601")} if dated else {}
        return table.assign(**dates, damage_probability=table["damage_probability"].astype(float))
    except (ValueError, KeyError) as error:
        raise DamagedFileError(f"{path} is not as this project wrote it ({error}).") from error


def updated_scores(
    fit: MonitoredFit,
    data: pd.DataFrame,
    outcome: Outcome,
    criteria: Criteria,
    earlier: pd.DataFrame | None,
) -> tuple[pd.DataFrame, xr.Dataset, xr.Dataset]:
    """The table of all scores with these rows brought up to date, and the scores and evidence along them.

    A row that the monitor did not take again keeps the probability that it had.
    """
    evidence, features = along(outcome.evidence, data.index), fit.columns["features"]
    levelled = data.assign(**(data[features] - evidence["offset"].fillna(0).to_numpy()))
    with warnings.catch_warnings():  # each row was announced when it was new
        warnings.simplefilter("ignore", DataWarning)
        scores = fit.score(levelled, false_alarm_rate=criteria.false_alarm_rate, new_group=criteria.new_group)
    table = score_table(fit, data, scores, evidence)
    if earlier is not None:
        now, before = (counted(places_of(fit, one)) for one in (table, earlier))
        old, kept = ~data.index.isin(outcome.weighed) & now.isin(before), earlier.set_axis(before).reindex(now)
        # After a repair a row is scored from the level as it was known at the time, which only its earlier line has.
        for name in ["damage_probability", *(["p_value", "damage_index"] if criteria.repairs else [])]:
            table[name] = table[name].mask(old, kept[name].to_numpy())
        table["alarm"] = table["alarm"].mask(old, table["p_value"] < criteria.false_alarm_rate)
        evidence["damage_probability"] = ("record", table["damage_probability"].to_numpy())
        table = pd.concat([earlier[~before.isin(now)], table], ignore_index=True)
    return (
        table.sort_values(list(filter(None, [fit.columns["time"], fit.columns["group"]])), kind="stable"),
        scores,
        evidence,
    )

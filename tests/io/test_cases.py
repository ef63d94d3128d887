"""Small invented files, two for each kind of fault that exports of databases and field loggers have shown.

`cases/expected.json` holds each text file, the call to make and its right result; binary files lie beside it.
"""

import json
import warnings
from pathlib import Path

import dateutil.tz
import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs

FOLDER = Path(__file__).with_name("cases")
CASES = json.loads((FOLDER / "expected.json").read_text())
ZONES = {
    "dateutil.tz.gettz('Europe/Berlin')": dateutil.tz.gettz("Europe/Berlin"),
    "dateutil.tz.tzutc()": dateutil.tz.UTC,
}
# All other files are read without a word.
WARNINGS = {
    "year_first_month_name": "year first.*date_format=",
    "nc_valid_range": "valid range",
    "names_from_preamble": "no header",
    "influx_blocks_b": "differ in the columns 'span'",
}


def cases(call):
    return [name for name, case in CASES.items() if case["call"] == call]


@pytest.fixture
def path(write, name):
    return write(CASES[name]["text"], name) if "text" in CASES[name] else FOLDER / name


@pytest.mark.parametrize("name", cases("read_table"))
def test_tables(path, name):
    options, expected = CASES[name]["options"], CASES[name]["expect"]
    if "refused" in expected:
        with pytest.raises(bs.FileFormatError, match=expected["refused"]):
            bs.read_table(path, **options)
        return
    warning = next((words for kind, words in WARNINGS.items() if name.startswith(kind)), None)
    with pytest.warns(bs.DataWarning, match=warning) if warning else warnings.catch_warnings(action="error"):
        table = bs.read_table(path, **options)
    for column, values in expected.get("columns", {}).items():
        is_dated = isinstance(values[0], str)
        np.testing.assert_array_equal(table[column], np.array(values, "datetime64[ns]" if is_dated else float))
    found = {
        "rows": len(table),
        "column_count": table.shape[1],
        "distinct": {column: table[column].nunique() for column in expected.get("distinct", ())},
        "dtypes": {column: str(table[column].dtype) for column in expected.get("dtypes", ())},
        "unit_of_last_column": table.attrs["units"].get(table.columns[-1]),
        "names_not": [name for name in expected.get("names_not", ()) if name not in table],
    }
    assert {key: found[key] for key in found if key in expected} == {
        key: expected[key] for key in found if key in expected
    }
    assert set(expected) <= {*found, "columns", "or", "no_warning"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", cases("read_recording"))
def test_long_recordings_are_refused_with_advice_that_works(path, name):
    for options in ({}, {"sampling_rate": 30}, {"channels": "value"}):
        with pytest.raises(bs.InputError, match=r"belong to several sensors.*names_from='sensor'"):
            bs.read_recording(path, **options)
    stagger = None
    if name.endswith("_b.csv"):
        with pytest.raises(bs.InputError, match=r"stagger=0\.0833"):
            bs.read_recording(path, names_from="sensor")
        stagger = 0.0833
    recording = bs.read_recording(path, names_from="sensor", stagger=stagger)
    np.testing.assert_array_equal(
        recording, pd.read_csv(path)["value"].to_numpy().reshape(CASES[name]["expect"]["shape"])
    )
    assert recording.attrs["sampling_rate"] == CASES[name]["expect"]["sampling_rate"]


@pytest.mark.parametrize("name", cases("steps"))
def test_a_fit_in_a_zone_of_dateutil_is_restored(path, name, tmp_path):
    table = bs.read_table(path)
    table["time"] = table["time"].dt.tz_localize("UTC").dt.tz_convert(ZONES[CASES[name]["options"]["zone"]])
    bs.load_spec("baseline-linear-exact").fit(table, ["f1"], ["temp"], "time").save(tmp_path / "fit.nc")
    restored = bs.load(tmp_path / "fit.nc").data["time"]
    assert [time.isoformat() for time in restored] == [time.isoformat() for time in table["time"]]

"""Long tables of time, sensor and value, spread into columns; `pandas.DataFrame.melt` makes them."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs

pytestmark = pytest.mark.filterwarnings("error")

SENSORS = ["1.1", "NA", "1.10"]
WIDE = pd.DataFrame(np.random.default_rng(1).normal(size=(40, 3)).round(4), columns=SENSORS)
WIDE.insert(0, "time", pd.date_range("2024-03-01", periods=40, freq="10s", unit="ns"))
LONG = WIDE.melt("time", var_name="sensor")
STAGGERED = LONG.assign(time=LONG.time + pd.to_timedelta(LONG.index // 40 * 400, unit="ms"))


@pytest.fixture
def read(write):
    return lambda table, reader=bs.read_table, **options: reader(write(table.to_csv(index=False)), **options)


def check(table, expected=WIDE):
    pd.testing.assert_frame_equal(table, expected, check_like=True, check_column_type=False, check_dtype=False)


@pytest.mark.parametrize(
    "order", [LONG.index, LONG.time.argsort(kind="stable"), np.random.default_rng(1).permutation(120)]
)
def test_in_any_order_of_rows(read, order):
    check(read(LONG.iloc[order], names_from="Sensor"))
    check(read(STAGGERED.iloc[order], names_from="sensor", stagger=0.8))
    for table in (LONG, STAGGERED):
        with pytest.raises(bs.InputError, match=r"several sensors.*names_from='sensor'"):
            read(table.iloc[order], bs.read_recording, sampling_rate=0.3)
    recording = read(STAGGERED.iloc[order], bs.read_recording, names_from="sensor", stagger=1, channels=SENSORS[::-1])
    np.testing.assert_array_equal(recording, WIDE[SENSORS[::-1]])
    assert recording.attrs == {"sampling_rate": 0.1, "start_time": "2024-03-01T00:00:00"}


def test_staggered_stamps_are_pointed_out(read):
    with pytest.warns(bs.DataWarning, match=r"stagger=1\.0"):
        assert len(read(STAGGERED, names_from="sensor")) == 120
    assert len(read(STAGGERED, names_from="sensor", stagger=0)) == 120
    assert len(read(STAGGERED, names_from="sensor", stagger=0.79)) == 80
    with pytest.raises(bs.InputError, match=r"two readings.*smaller stagger="):
        read(STAGGERED, names_from="sensor", stagger=10)


def test_lost_repeated_and_conflicting_readings(read):
    check(read(LONG.drop(index=45), names_from="sensor"), WIDE.assign(NA=WIDE.NA.drop(index=5)))
    with pytest.warns(bs.DataWarning, match="1 row.* repeat"):
        check(read(pd.concat([LONG, LONG[:1]]), names_from="sensor"))
    with pytest.warns(bs.DataWarning, match="1 row.* lack a time or a name"):
        check(read(pd.concat([LONG, LONG[:1].assign(sensor="")]), names_from="sensor"))
    with pytest.raises(bs.InputError, match=r"'1\.1' has two readings.*2024-03-01 00:00:00"):
        read(pd.concat([LONG, LONG[:1].assign(value=9)]), names_from="sensor")


def test_other_columns(read):
    table = LONG.assign(id=LONG.index, site="dam", unit=LONG.sensor.map({"1.1": "mm", "NA": "°C"}), flag=LONG.index % 7)
    with pytest.warns(bs.DataWarning, match="'id', 'flag' left out"):
        spread = read(table, names_from="sensor")
    check(spread, WIDE.assign(site="dam"))
    assert spread.attrs == {"units": {"1.1": "mm", "NA": "°C"}}
    check(
        read(LONG, names_from="sensor", columns=["Time", "na"]), WIDE[["time", "NA"]].set_axis(["Time", "na"], axis=1)
    )


def test_several_columns_of_values_or_of_names(read):
    table = LONG.rename(columns={"value": "mean"}).assign(peak=lambda x: 2 * x["mean"])
    with pytest.raises(bs.InputError, match=r"'mean', 'peak'.*values_from="):
        read(table, names_from="sensor")
    np.testing.assert_array_equal(
        read(table, names_from="sensor", values_from=["mean", "peak"])["peak_NA"], 2 * WIDE.NA
    )
    fleet = pd.concat([STAGGERED.assign(mast="A"), STAGGERED.assign(mast="B", value=-LONG.value)])
    np.testing.assert_array_equal(read(fleet, names_from=["mast", "sensor"], stagger=1)["B_NA"], -WIDE.NA)
    by_mast = read(fleet, names_from="sensor", stagger=1).set_index("mast")
    check(by_mast.loc["A"].reset_index(drop=True))
    np.testing.assert_array_equal(by_mast.loc["B", SENSORS], -WIDE[SENSORS])


def test_each_sensor_has_its_own_type_and_codes(read):
    states = pd.DataFrame({"time": WIDE.time, "sensor": "door", "value": "shut"})
    table = pd.concat([LONG.assign(value=LONG.value.mask(LONG.index == 3, -999)), states])
    with pytest.warns(bs.DataWarning, match="'1.1' holds -999"):
        spread = read(table, names_from="sensor")
    check(spread.drop(columns="1.1"), WIDE.drop(columns="1.1").assign(door="shut"))
    assert read(table, names_from="sensor", missing=-999)["1.1"].count() == 39


def test_other_clocks_and_formats(read, tmp_path):
    seconds = STAGGERED.assign(time=(STAGGERED.time - WIDE.time[0]).dt.total_seconds()).rename(
        columns={"time": "t [s]"}
    )
    assert read(seconds, bs.read_recording, names_from="sensor", stagger=0.8).attrs["sampling_rate"] == 0.1
    untimed = LONG.sort_values("time", kind="stable").drop(columns="time")
    np.testing.assert_array_equal(read(untimed, bs.read_recording, names_from="sensor", sampling_rate=5), WIDE[SENSORS])
    LONG.to_parquet(tmp_path / "a.parquet")
    check(bs.read_table(tmp_path / "a.parquet", names_from="sensor"))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name, own in LONG.groupby("sensor"):
            archive.writestr(f"{name}.csv", own.to_csv(index=False))
    check(bs.read_table(tmp_path / "a.zip", member="*.csv", names_from="sensor"))


def test_numbered_sensors_under_any_heading_but_not_the_counts_of_a_converter(read):
    table = pd.DataFrame({"t": np.arange(300) // 3, "axis": [0, 1, 2] * 100, "x": 0.5})
    with pytest.raises(bs.InputError, match="names_from='axis'"):
        read(table, bs.read_recording, sampling_rate=3)
    counts = table.assign(axis=np.random.default_rng(1).normal(500, 9, 300).astype(int))
    assert read(counts, bs.read_recording, sampling_rate=3).shape == (300, 2)


def test_a_recording_with_a_column_of_states_is_no_long_table(read):
    table = WIDE.assign(state=np.repeat(["idle", "run"] * 2, 10), gauge=np.random.default_rng(1).integers(3, size=40))
    assert read(table, bs.read_recording, channels=["NA", "gauge"]).shape == (40, 2)
    turns = WIDE.assign(node=[1, 2] * 20)
    with pytest.raises(bs.InputError, match=r"names_from=\[\]"):
        read(turns, bs.read_recording)
    assert read(turns, bs.read_recording, names_from=[]).shape == (40, 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stagger": 1}, "stagger is for long tables"),
        ({"values_from": "value"}, "values_from is for long tables"),
        ({"names_from": "sensor", "stagger": -1}, "stagger must be"),
        ({"names_from": "censor"}, "Did you mean 'sensor'"),
        ({"names_from": "sensor", "columns": ["1.2"]}, "Unknown column '1.2'"),
        ({"names_from": "time"}, "names_from"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(bs.InputError, match=message):
        read(LONG, **options)

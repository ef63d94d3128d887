from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_shm as bs
from bayes_shm.modal import Tracker

N = 200
SEASON = np.sin(np.arange(N) / 12)[:, None]
WITH_AND_WITHOUT_SHAPES = pytest.mark.parametrize("channels", [6, 0])


def archive(truth, *, channels=6, absent=0.1, strays=1, units=1.0, seed=0):
    """Shuffled noisy poles with gaps and strays, and the frequencies that a perfect tracker would return."""
    rng = np.random.default_rng(seed)
    count, modes = truth.shape
    seen = np.where(rng.random(truth.shape) < absent, np.nan, truth * (1 + 0.001 * rng.standard_normal(truth.shape)))
    frequency = np.hstack([seen, np.exp(rng.uniform(0, 2.5, (count, strays)))])
    shapes = rng.standard_normal((count, modes + strays, 6))
    shapes[:, :modes] = 0.08 * shapes[:, :modes] + np.sin(np.outer(np.arange(modes) + 0.5, np.arange(1, 7) * np.pi / 6))
    shapes = shapes * np.exp(2j * np.pi * rng.random((count, modes + strays, 1))) * units
    at = np.arange(count)[:, None], rng.random(frequency.shape).argsort(axis=1)
    dims = ("record", "mode")
    poles = xr.Dataset({"frequency": (dims, frequency[at]), "frequency_se": (dims, 0.001 * frequency[at])})
    return poles.assign(shape=((*dims, "channel"), shapes[at])) if channels else poles, seen


def frequencies(table):
    return table.filter(regex=r"^f\d+$").to_numpy()


def share_right(table, seen):
    assert frequencies(table).shape == seen.shape
    return np.isclose(frequencies(table), seen, rtol=0, atol=0, equal_nan=True).mean()


def first(poles, count=100):
    return poles.isel(record=slice(count))


@WITH_AND_WITHOUT_SHAPES
def test_a_close_pair_is_followed_through_drift_larger_than_its_gap(channels):
    poles, seen = archive(np.array([2.0, 2.02, 5.0, 9.0]) * (1 + 0.03 * SEASON), channels=channels)
    assert share_right(Tracker.learn(first(poles)).track(poles), seen) > (0.995 if channels else 0.97)


@pytest.mark.parametrize("training", [60, N])
def test_crossing_modes_keep_their_names_whatever_the_units(training):
    truth = np.column_stack([np.linspace(2.8, 3.15, N), np.linspace(3.25, 2.9, N), np.full(N, 7.0)])
    poles, seen = archive(truth, units=np.array([1, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4]))
    assert share_right(Tracker.learn(first(poles, training)).track(poles), seen) > 0.995


@WITH_AND_WITHOUT_SHAPES
def test_a_season_never_seen_in_training_is_followed(channels):
    truth = np.array([2.0, 5.0, 9.0]) * (1 + np.clip(np.arange(N) - 100, 0, 50)[:, None] * 0.003)
    poles, seen = archive(truth, channels=channels)
    assert share_right(Tracker.learn(first(poles)).track(poles), seen) > 0.98


@WITH_AND_WITHOUT_SHAPES
def test_a_mode_that_jumps_stays_in_the_table(channels):
    truth = np.array([2.0, 5.0, 9.0]) * (1 + 0.005 * SEASON)
    truth[150:, 1] *= 0.85
    poles, seen = archive(truth, channels=channels)
    tracker = Tracker.learn(first(poles))
    delay = 0 if channels else 4
    assert share_right(tracker.track(poles)[150 + delay :], seen[150 + delay :]) > 0.97
    assert (tracker.match(poles).status.sel(mode="f2")[150:155] == "jumped").sum() == 1


def test_a_jump_shows_in_a_single_record():
    truth = np.tile([2.0, 5.0], (31, 1))
    truth[30, 0] = 1.7
    poles, _ = archive(truth, absent=0)
    assert Tracker.learn(first(poles, 30)).track(poles.isel(record=[30]))["f1"].item() == pytest.approx(1.7, rel=0.005)


def test_a_lost_mode_is_reported_and_not_replaced_by_its_neighbour():
    truth = np.tile([2.0, 5.0, 5.6], (N, 1))
    truth[:120, 2] = truth[150:, 1] = np.nan
    poles, _ = archive(truth, channels=0, strays=0, absent=0.05)
    with pytest.warns(bs.DataWarning, match=r"Mode f2 .* missing from 5\d records in a row"):
        matched = Tracker.learn(first(poles)).match(poles)
    assert matched.frequency[150:, 1].isnull().all()
    assert matched.unmatched[150:].mean() > 0.8


def test_later_records_do_not_change_earlier_matches():
    poles, _ = archive(np.array([2.0, 2.02]) * (1 + 0.03 * SEASON), channels=0, strays=3)
    tracker = Tracker.learn(first(poles))
    pd.testing.assert_frame_equal(tracker.track(first(poles, 130)), tracker.track(poles)[:130])


def test_every_layout_gives_the_same_table():
    poles, _ = archive(np.tile([2.0, 5.0], (20, 1)))
    times = pd.date_range("2025-01-01", periods=20, freq="h", name="record")
    table = bs.modal.track(poles.assign_coords(record=times))
    assert list(table.columns) == ["f1", "f1_se", "f2", "f2_se"]
    np.testing.assert_allclose(table["f2_se"], 0.001 * table["f2"])
    each = {time: poles.isel(record=k).dropna("mode") for k, time in enumerate(times)}
    long = poles.assign({f"shape_{k}": poles["shape"][..., k] for k in range(6)}).drop_vars("shape")
    for records in (each, long.assign_coords(record=times).to_dataframe().reset_index()):
        pd.testing.assert_frame_equal(bs.modal.track(records), table, check_freq=False)


def test_failed_records_harmonics_and_a_lost_channel():
    poles, seen = archive(np.tile([2.0, 3.0, 5.0], (20, 1)), absent=0, strays=0)
    poles = poles.assign(harmonic=abs(poles.frequency - 3) < 0.1).assign_coords(channel=list("abcdef"))
    each = [poles.isel(record=k) for k in range(20)]
    tracker = Tracker.learn(each)
    table = tracker.track([None, each[1].sel(channel=list("fedc")), each[2].isel(mode=[])])
    np.testing.assert_array_equal(frequencies(table), [[np.nan] * 2, seen[1, [0, 2]], [np.nan] * 2])
    assert tracker.track([None]).isna().all(axis=None)


@WITH_AND_WITHOUT_SHAPES
def test_a_saved_tracker_gives_the_same_table(tmp_path, channels):
    poles, _ = archive(np.tile([2.0, 2.02], (20, 1)), channels=channels)
    tracker = Tracker.learn(poles)
    tracker.save(tmp_path / "tracker.nc")
    loaded = Tracker.load(tmp_path / "tracker.nc")
    xr.testing.assert_identical(loaded.match(poles), tracker.match(poles))
    assert repr(loaded) == repr(tracker)


def test_a_tracker_of_format_1_still_opens():
    tracker = Tracker.load(Path(__file__).parents[1] / "fixtures" / "format1" / "tracker.nc")
    np.testing.assert_allclose(tracker.modes.frequency, [2, 2.02, 5], rtol=1e-3)
    poles, seen = archive(np.tile([2.0, 2.02, 5.0], (10, 1)), seed=1)
    assert share_right(tracker.track(poles), seen) == 1


def test_bad_input_is_refused():
    poles, _ = archive(np.tile([2.0, 5.0], (20, 1)))
    for records, message in [
        ([], "empty"),
        (poles.isel(record=0), "in a list"),
        (poles.assign(damping=1.5 + 0 * poles.frequency), "fraction"),
        (poles.assign(frequency=0 * poles.frequency), "positive"),
        (pd.DataFrame({"record": [1], "hz": [2.0]}), "frequency"),
        ([None, None], "No mode recurs"),
    ]:
        with pytest.raises(bs.InputError, match=message):
            Tracker.learn(records)
    with pytest.raises(bs.InputError, match="needs shapes"):
        Tracker.learn(poles).track(poles.drop_vars("shape"))


def test_the_close_pairs_of_the_tower_are_four_modes(measured_data):
    raw = xr.load_dataset(measured_data / "tower" / "modal_accel.nc").rename(modes="mode", channels="channel")
    poles = xr.Dataset({"frequency": raw.frequencies, "damping": raw.damping / 100, "shape": raw.modeshapes})
    modes = Tracker.learn(poles.isel(time=slice(320))).modes
    low = modes.sel(mode=modes.frequency < 1)
    np.testing.assert_allclose(low.frequency, [0.353, 0.353, 0.623, 0.623], rtol=0.01)
    assert (low.presence > 0.7).all()
    assert (bs.modal.mac(low["shape"])[[0, 2], [1, 3]] < 0.3).all()

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr

from bayes_shm import InputError, features
from bayes_shm.features.signals._signals import as_signals

VALUES = np.random.default_rng(1).normal(size=(3, 400, 2))
LABELLED = xr.DataArray(
    VALUES,
    {"record": list("abc"), "time": np.arange(400) / 50, "channel": ["x", "y"]},
    attrs={"sampling_rate": 50},
)


def test_every_container_gives_the_same_signals():
    forms = [VALUES[0], pd.DataFrame(VALUES[0]), LABELLED[0], LABELLED[0].T, LABELLED[:1].to_dataset(name="a")]
    for form in forms:
        np.testing.assert_array_equal(as_signals(form, 50).values, VALUES[:1])


def test_results_keep_labels_and_have_a_record_axis_only_if_the_input_had():
    assert features.power_spectra(LABELLED[0]).dims == ("frequency", "channel")
    many = features.power_spectra(LABELLED.assign_coords(wind=("record", [1, 2, 3])))
    assert many.sel(record="b", channel="y")["wind"] == 2 and many.attrs["sampling_rate"] == 50


@pytest.mark.parametrize(
    ("signals", "rate", "words"),
    [
        (VALUES, None, "sampling_rate="),
        (LABELLED, 100, "disagrees"),
        (VALUES, -1, "positive"),
        (VALUES[0].T, 50, "transpose"),
        (VALUES + 0j, 50, "real numbers"),
        (pd.DataFrame({"a": ["x", "y"]}), 50, "real numbers"),
        (LABELLED.rename(channel="sensor"), None, "Rename"),
        (LABELLED.assign_coords(channel=["x", "x"]), None, "more than one channel"),
        (LABELLED.where(LABELLED["time"] != 2), None, "sample 100 of channel 'x' of record a"),
        (LABELLED[:, ::2], None, "step by 2 samples"),
        (VALUES[:0], 50, "no records"),
    ],
)
def test_unusable_signals_are_refused(signals, rate, words):
    with pytest.raises(InputError, match=words):
        as_signals(signals, rate)


@pytest.mark.parametrize(("kind", "theirs"), [("mean", "constant"), ("linear", "linear")])
def test_detrending_matches_scipy(kind, theirs):
    drifting = LABELLED + 3 * LABELLED["time"]
    expected = scipy.signal.detrend(drifting.to_numpy(), axis=1, type=theirs)
    np.testing.assert_allclose(features.detrend(drifting, kind, sampling_rate=50), expected, atol=1e-10)


def test_standardising_gives_z_scores():
    expected = (VALUES - VALUES.mean(axis=1, keepdims=True)) / VALUES.std(axis=1, keepdims=True)
    np.testing.assert_allclose(features.standardise(LABELLED), expected)


@pytest.mark.parametrize("new_rate", [256, 300])
def test_resampling_keeps_the_passband_in_phase_and_folds_nothing_into_it(new_rate):
    time = np.arange(8192) / 2048
    tones = 1000 + np.sin(2 * np.pi * np.outer(time, [0.39 * new_rate, 0.51 * new_rate]))
    result = features.resample(tones, new_rate, sampling_rate=2048)[100:-100]
    assert result.attrs["sampling_rate"] == new_rate
    np.testing.assert_allclose(result[:, 0] - 1000, np.sin(2 * np.pi * 0.39 * new_rate * result["time"]), atol=2e-4)
    np.testing.assert_allclose(result[:, 1] - 1000, 0, atol=1e-4)


def test_segments_overlap_and_know_when_they_start():
    segments = features.segment(LABELLED[0].drop_vars("record").assign_attrs(start_time="2024-05-01"), 3, overlap=0.5)
    assert segments.shape == (4, 150, 2)
    np.testing.assert_array_equal(segments[2], VALUES[0, 150:300])
    assert segments["record"][2] == np.datetime64("2024-05-01T00:00:03")
    with pytest.raises(InputError, match="duration"):
        features.segment(LABELLED, 9)

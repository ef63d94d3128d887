import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_shm import DataWarning, FileFormatError, InputError, features, simulate
from bayes_shm.features import FeatureSet, FittedFeatureSet, extract, join_conditions

BLADE = simulate.Blade(sensors=(1.0, 1.7, 2.36))
HEALTHY, NEW = (BLADE.ambient(count, n_samples=512, noise=0.2, random_seed=count) for count in (12, 3))
EVERYTHING = FeatureSet(
    [
        features.Statistics(),
        features.AccumulatedEnergy(),
        features.AR(2),
        features.VAR(1),
        features.Autocorrelation(3),
        features.PeakFrequencies({"second": (5, 20)}),
        features.BandSpectra([(5, 40)]),
        features.BandSpectra([(5, 40)], reference="a1"),
        features.HybridResidues(features.VARResidues(4, "averaged"), features.SubspaceResidues(3, 4)),
        features.VARResidues(3, channels=["a1", "a3"], prefix="ends_"),
        features.SubspaceResidues(3, 4, prefix="alone_"),
        features.SingularSpectrum(2, 3, 2),
        features.WaveformIndices(),
        features.Rainflow("Pa"),
        features.KrigingBand("a1", band=(5, 40)),
    ]
)
properties = settings(max_examples=6, deadline=None, derandomize=True, database=None)


def values(table):
    return table[table.attrs["features"]]


def refitted(change):
    return values(extract(change(NEW), EVERYTHING.fit(change(HEALTHY), folds=4)))


@pytest.fixture(scope="module")
def fit():
    return EVERYTHING.fit(HEALTHY, folds=4)


@pytest.fixture(scope="module")
def usual(fit):
    return values(extract(NEW, fit))


def test_every_kind_round_trips_through_toml(tmp_path):
    exported = [getattr(features, name) for name in features.__all__ if name[0].isupper()]
    assert {type(entry) for entry in EVERYTHING.features} == {kind for kind in exported if hasattr(kind, "kind")}
    (tmp_path / "set.toml").write_text(EVERYTHING.to_toml(), encoding="utf-8")
    assert features.load_feature_set(tmp_path / "set.toml") == EVERYTHING


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[[features]]\nkind = "statistic"', "Did you mean 'statistics'"),
        ('[[features]]\nkind = "ar"\nordr = 3', "Did you mean 'order'"),
        ('[[features]]\nkind = "kriging_band"', "needs a value for 'reference'"),
        ("[conditioning]\noverlap = 0.5", "segment_duration"),
        ("features = []", "at least one"),
    ],
)
def test_a_faulty_file_is_named_with_its_fault(tmp_path, text, words):
    (tmp_path / "set.toml").write_text(text)
    with pytest.raises(InputError, match=rf"set\.toml.*{words}"):
        extract(NEW, tmp_path / "set.toml")


@properties
@given(st.floats(-6, 6))
def test_only_the_levels_depend_on_the_unit(usual, exponent):
    found = refitted(lambda records: records * 10**exponent)
    found[found.filter(like="log_std").columns] -= exponent * np.log(10)
    found[found.filter(like="log_power").columns] -= 2 * exponent * np.log(10)
    found[found.filter(like="epsilon").columns] /= 100**exponent
    found[found.filter(like="equivalent_range").columns] /= 10**exponent
    pd.testing.assert_frame_equal(found, usual, rtol=1e-5)


@properties
@given(st.lists(st.floats(-1e3, 1e3), min_size=3, max_size=3))
def test_nothing_depends_on_an_offset(fit, usual, offsets):
    pd.testing.assert_frame_equal(values(extract(NEW + np.array(offsets), fit)), usual, rtol=1e-5)


@properties
@given(st.permutations([0, 1, 2]))
def test_the_order_of_channels_matters_only_to_the_sign_rule_of_epsilon(fit, usual, order):
    pd.testing.assert_frame_equal(values(extract(NEW[..., order], fit)), usual)
    kept = usual.columns[~usual.columns.str.contains("epsilon|hybrid")]
    pd.testing.assert_frame_equal(refitted(lambda records: records[..., order])[kept], usual[kept], rtol=1e-5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_broken_channel_blanks_exactly_the_features_that_use_it(fit, usual):
    broken = NEW.copy()
    broken[1, :, 1] = 0
    with pytest.warns(DataWarning, match="1 of 3 records have a broken channel"):
        table = extract(broken, fit)
    assert list(table["quality"]) == ["ok", "a2 dead", "ok"]
    expected = usual.copy()
    expected.loc[1, usual.columns.str.contains("a2$|^(?:cross|var|second|subspace|alone|hybrid|ssa_global)")] = np.nan
    pd.testing.assert_frame_equal(values(table), expected)


def test_training_records_are_scored_against_the_other_blocks():
    declared = FeatureSet([features.VARResidues(4), features.WaveformIndices()])
    table = extract(HEALTHY, declared.fit(HEALTHY, folds=4))
    pd.testing.assert_frame_equal(table[3:6], extract(HEALTHY[3:6], declared.fit(HEALTHY.drop_sel(record=[3, 4, 5]))))


def test_flagged_healthy_records_are_left_out_of_the_reference():
    broken, declared = HEALTHY.copy(), FeatureSet([features.VARResidues(4)])
    broken[4, 7, 0] = np.nan
    with pytest.warns(DataWarning, match="leaves out 1 of 12"):
        fit = declared.fit(broken)
    others = HEALTHY.drop_sel(record=4)
    pd.testing.assert_frame_equal(extract(others, fit), extract(others, declared.fit(others)))
    with pytest.raises(InputError, match="at least 19 healthy records"):
        FeatureSet([features.SingularSpectrum()]).fit(HEALTHY)


def test_a_fitted_set_survives_saving_and_worker_processes(fit, tmp_path):
    fit.save(tmp_path / "set.nc")
    for copy in (tmp_path / "set.nc", pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(extract([NEW, HEALTHY], copy), extract([NEW, HEALTHY], fit))
    FeatureSet().fit(HEALTHY).save(tmp_path / "plain.nc")
    pd.testing.assert_frame_equal(extract(NEW, tmp_path / "plain.nc"), extract(NEW))
    (tmp_path / "set.nc").write_bytes((tmp_path / "set.nc").read_bytes()[:3000])
    with pytest.raises(FileFormatError, match="truncated"):
        FittedFeatureSet.load(tmp_path / "set.nc")


def test_a_file_of_format_1_still_opens():
    saved = Path(__file__).parents[1] / "fixtures" / "format1" / "feature_set.nc"
    expected = extract(NEW, FeatureSet([features.VARResidues(4), features.AR(2)]).fit(HEALTHY))
    pd.testing.assert_frame_equal(extract(NEW, saved), expected)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: extract(NEW, EVERYTHING), r"feature_set\.fit"),
        (lambda fit: extract(NEW[..., :2], fit), "Unknown channel 'a3'"),
        (lambda fit: extract(NEW.assign_attrs(sampling_rate=250), fit), "resample_to"),
        (lambda fit: extract([NEW[..., :2], NEW]), "a later one"),
        (lambda fit: extract(NEW, FeatureSet([features.AR(2), features.AR(3)])), "prefix"),
        (lambda fit: extract(["tower.tdms"]), "read_recording"),
        (lambda fit: extract([]), "empty"),
        (lambda fit: extract(NEW, FeatureSet(channels=[])), "at least one channel"),
        (lambda fit: features.Statistics(["kurtoss"]), "Did you mean 'kurtosis'"),
        (lambda fit: extract(NEW, "standart"), "no feature set"),
        (lambda fit: extract(NEW, conditions=pd.DataFrame({"a": [1]})), "tolerance"),
        (lambda fit: EVERYTHING.fit([HEALTHY, HEALTHY[:, :400]]), "one length"),
    ],
)
def test_misuse_is_explained(fit, call, words):
    with pytest.raises(InputError, match=words):
        call(fit)


def test_records_of_any_length_are_numbered_or_keyed():
    arrays = [NEW.to_numpy()[0], NEW.to_numpy()[1, :300]]
    assert list(extract(iter(arrays), sampling_rate=256).index) == [0, 1]
    assert list(extract(dict(zip("ab", arrays, strict=True)), sampling_rate=256).index) == ["a", "b"]


def test_conditioning_is_applied_in_order_and_conditions_are_joined_by_time():
    recording = BLADE.ambient(n_samples=2560, random_seed=1)[0].drop_vars("record")
    recording.attrs["start_time"] = "2024-05-01T12:00:00"
    conditioning = features.Conditioning(4, overlap=0.25, detrend="linear", resample_to=128, standardise=True)
    log = pd.DataFrame({"wind": [5.0, 6.0, 7.0]}, pd.date_range("2024-05-01 12:00:01", periods=3, freq="3s"))
    table = extract([recording], FeatureSet([features.AR(2)], conditioning), conditions=log, tolerance="2s")
    steps = features.resample(features.detrend(features.segment(recording, 4, overlap=0.25)), 128)
    np.testing.assert_allclose(table["ar2_a3"], features.ar_coefficients(steps, 2)[:, 1, 2])
    assert list(table["wind"]) == [5, 6, 7] and list(table.index.second) == [0, 3, 6]
    assert "wind" not in table.attrs["features"]


def test_records_at_different_rates_are_announced():
    with pytest.warns(DataWarning, match="from 100 to 256 Hz"):
        extract([NEW[0], NEW[1].assign_attrs(sampling_rate=100)])


def test_start_times_on_either_side_of_a_clock_change_share_one_index():
    starts = ["2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00"]
    table = extract([NEW[0].drop_vars("record").assign_attrs(start_time=start) for start in starts])
    assert list(table.index.hour) == [0, 1]


def minutes(*offsets):
    return pd.Timestamp("2024-01-01") + pd.to_timedelta(offsets, unit="min")


def test_each_condition_takes_its_nearest_value_and_no_row_moves():
    table = pd.DataFrame({"f": [1, 2, 3, 4]}, minutes(21, 0, 90, 21))
    log = pd.DataFrame({"when": minutes(20, 1, 26), "temp": [np.nan, 3, 4], "mode": ["run", "idle", "stop"]})
    with pytest.warns(DataWarning, match="1 of 4 records have no 'temp', 'mode'"):
        joined = join_conditions(table, log, tolerance="10min")
    expected = table.assign(temp=[4, 3, np.nan, 4], mode=["run", "idle", None, "run"])
    pd.testing.assert_frame_equal(joined, expected)


def test_time_zones_are_converted_but_never_guessed():
    table = pd.DataFrame({"f": [1]}, minutes(60).tz_localize("Europe/Berlin"))
    log = pd.DataFrame({"temp": [3, 4]}, minutes(0, 60))
    assert join_conditions(table, log.tz_localize("UTC"), tolerance="1min")["temp"].item() == 3
    with pytest.raises(InputError, match="time zone"):
        join_conditions(table, log, tolerance="1min")


@pytest.mark.parametrize(
    ("log", "tolerance", "words"),
    [
        (pd.DataFrame({"temp": [1]}, minutes(0)), 10, "unit"),
        (pd.DataFrame({"temp": [1]}), "1min", "times of conditions"),
        (pd.DataFrame({"f": [1]}, minutes(0)), "1min", "both have 'f'"),
    ],
)
def test_a_join_that_cannot_be_made_is_explained(log, tolerance, words):
    with pytest.raises(InputError, match=words):
        join_conditions(pd.DataFrame({"f": [1]}, minutes(0)), log, tolerance=tolerance)


@pytest.mark.parametrize("read", ["Feature.from_plain(entry)", "FeatureSet.from_plain({'features': [entry]})"])
def test_every_family_is_known_by_its_kind_before_it_was_named(read):
    exports = (getattr(features, name) for name in features.__all__)
    kinds = sorted(value.kind for value in exports if isinstance(value, type) and hasattr(value, "kind"))
    script = f"import bayes_shm as bs; entry = {{'kind': '?'}}; bs.features.{read}"
    assert str(kinds)[1:-1] in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr

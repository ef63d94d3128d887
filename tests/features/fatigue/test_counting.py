"""Rainflow counting against the standard and a plain reading of it, and across the files of an archive."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayes_shm as bs
from bayes_shm.features import FeatureSet, Rainflow, extract, join_cycles, rainflow

COUNTING = FeatureSet([Rainflow("MPa", gate=2.0)])
STRESS = lfilter([1], [1, -0.9], np.random.default_rng(1).normal(0, 3, 20_000)) + 40 * np.sin(np.arange(20_000) / 900)


def by_range(cycles):
    return cycles.to_pandas().groupby("range")["count"].sum().to_dict()


def three_point(values):
    """The steps of ASTM E1049, section 5.4.4, which is another algorithm than the library's."""
    distinct = [value for value, _ in itertools.groupby(values)]
    inner = [b for a, b, c in zip(distinct, distinct[1:], distinct[2:], strict=False) if (b - a) * (c - b) < 0]
    found, points = Counter(), []
    for point in [distinct[0], *inner, *distinct[1:][-1:]]:
        points.append(point)
        while len(points) > 2 and abs(points[-1] - points[-2]) >= (size := abs(points[-2] - points[-3])):
            found[size] += 0.5 if len(points) == 3 else 1
            points = points[1:] if len(points) == 3 else [*points[:-3], point]
    for first, second in itertools.pairwise(points):
        found[abs(second - first)] += 0.5
    return dict(found)


def totals(table):
    return table.filter(like="cycles_").sum().to_numpy()


def test_the_example_of_the_standard():
    cycles = rainflow([-2, 1, -3, 5, -1, 3, -4, 4, -2])
    assert by_range(cycles) == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1, 9: 0.5}
    assert cycles["mean"].to_numpy().tolist() == [1, -0.5, -1, 1, 0.5, 0, 1]


@pytest.mark.parametrize("length", [1, 2, 3, 50, 4096, 4097, 4098, 9000])
def test_ties_and_plateaus_are_counted_as_the_standard_does(length):
    values = np.random.default_rng(length).integers(0, 6, length).astype(float)
    assert by_range(rainflow(values)) == three_point(values)
    assert by_range(rainflow(pd.Series(values), gate=2)) == {s: n for s, n in three_point(values).items() if s > 2}


def test_measured_strain_gives_the_sums_of_the_rainflow_package(measured_data):
    cycles = rainflow(pd.read_csv(measured_data / "owi_strain" / "strain.csv"))
    sums = [float((cycles["count"] * cycles["range"] ** m).sum() ** (1 / m)) for m in (3, 5)]
    assert [float(cycles["count"].sum()), *sums] == pytest.approx([9283, 55.27836, 30.68131], rel=1e-6)


def test_the_feature_converts_strain_and_keeps_the_damage_in_its_histogram():
    counting = FeatureSet(
        [Rainflow("microstrain", modulus=200_000, gate=2.0)], bs.features.Conditioning(standardise=True)
    )
    row, cycles = extract(5 * STRESS, counting, sampling_rate=10), rainflow(STRESS, gate=2.0)
    assert row.attrs["features"] == ["equivalent_range_m3_0", "equivalent_range_m5_0"]
    levels = np.array([float(name.split("_")[1]) for name in row.filter(like="cycles_")])
    for slope, most in ((0, 1), (3, 1), (5, 1.02)):
        exact = float((cycles["count"] * cycles["range"] ** slope).sum())
        assert 1 - 1e-9 < totals(row) @ levels**slope / exact < most + 1e-9
        assert not slope or row[f"equivalent_range_m{slope}_0"].item() ** slope * 2000 == pytest.approx(exact)


def test_a_record_in_100_files_equals_the_unbroken_one_when_some_arrive_late(tmp_path):
    (folder := tmp_path / "logger").mkdir()
    starts = pd.date_range("2024-01-01", periods=100, freq="200s")
    options = {"reading": bs.batch.Reading(sampling_rate=1), "cache": tmp_path / "cache", "progressbar": False}
    for late in (False, True):
        for k, part in enumerate(np.split(STRESS, 100)):
            if (k % 7 == 3) == late:
                np.save(folder / f"gauge_{starts[k]:%Y%m%d_%H%M%S}.npy", part[:, None])
        result = bs.batch.extract(folder, COUNTING, workers=1, **options)
    result.table.to_csv(tmp_path / "table.csv", index=False)
    whole, table = totals(extract(STRESS, COUNTING, sampling_rate=1)), bs.read_table(tmp_path / "table.csv")
    assert (result.processed, len(result.table.attrs["features"])) == (14, 2)
    assert whole[40:].sum() > 2 > 10 * totals(table)[40:].sum()  # the slow cycles are in no single file
    for given in (result.table, table.sample(frac=1, random_state=1), join_cycles(table)):
        np.testing.assert_allclose(totals(join_cycles(given)), whole, atol=1e-8)


@pytest.mark.parametrize("flag", ["spiking", "clipped", "gappy"])
def test_a_broken_record_is_flagged_and_not_summed(flag):
    parts = np.split(STRESS.copy(), 10)
    if flag == "clipped":
        parts[4] = np.minimum(parts[4], np.quantile(parts[4], 0.9))
    else:
        parts[4][700] = 900 if flag == "spiking" else np.nan
    with pytest.warns(bs.DataWarning, match=flag):
        table = join_cycles(extract(parts, COUNTING, sampling_rate=1))
    assert table.filter(like="cycles_").isna().all(axis=1).tolist() == [k == 4 for k in range(10)]
    rest = extract(np.concatenate(parts[:4] + parts[5:]), COUNTING.replace(quality={"checks": []}), sampling_rate=1)
    np.testing.assert_allclose(totals(table), totals(rest), atol=1e-8)


def test_a_zeroed_gauge_and_ranges_beyond_the_histogram_are_warned_of():
    starts = pd.date_range("2024-01-01", periods=2, freq="10000s")
    records = dict(zip(starts, [STRESS[:10_000], STRESS[10_000:] + 300], strict=True))
    with pytest.warns(bs.DataWarning, match="jumps between 1 pair"):
        join_cycles(extract(records, COUNTING, sampling_rate=1))
    with pytest.warns(bs.DataWarning, match="above 1000 MPa"):
        extract(20 * STRESS, COUNTING, sampling_rate=1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Rainflow("volts"), "Unknown unit.*microstrain"),
        (lambda: Rainflow("microstrain"), "modulus=210000"),
        (lambda: Rainflow("strain", modulus=210e9), "modulus in MPa"),
        (lambda: Rainflow("MPa", modulus=210_000), "needs no modulus"),
        (lambda: Rainflow("MPa", ranges=(10, 1)), "rising"),
        (lambda: rainflow(STRESS, gate=-1), "gate"),
        (lambda: rainflow([1, np.nan, 2]), "missing"),
        (lambda: rainflow(np.ones((9, 2))), "2 channels"),
        (lambda: COUNTING.replace(conditioning={"segment_duration": 9, "overlap": 0.5}), "twice"),
        (lambda: join_cycles(pd.DataFrame({"f1": [1.0]})), "Rainflow"),
        (lambda: join_cycles(extract(STRESS, COUNTING, sampling_rate=1).assign(turning_points_0="?")), "did not write"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(bs.InputError, match=words):
        call()

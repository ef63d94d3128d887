"""An operating turbine, from the simulated signals to the figures."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_shm as bs

PAIRS = {level: {f"{level}_north": 0, f"{level}_east": 90} for level in ("low", "middle", "top")}


@pytest.fixture(scope="module")
def tower():
    return bs.simulate.yawing_tower(40, random_seed=3)


@pytest.fixture(scope="module")
def directions(tower):
    turned = bs.features.to_nacelle_frame(tower, PAIRS, "yaw")
    return [{one["record"].values[()]: bs.modal.identify(one[:, k::2]) for one in turned} for k in (0, 1)]


def test_the_close_modes_are_kept_apart(tower, directions):
    right, running = True, tower["rpm"].values > 14
    for k, records in enumerate(directions):
        matched = bs.modal.Tracker.learn(records, min_presence=0.5).match(records)
        first, truth = matched.sel(mode="f1"), tower.isel(mode=k)
        right &= np.abs(first["frequency"].values / truth["frequency"].values - 1) < 0.02
        # At rated speed the two modes differ by 1.8 % in frequency and threefold in damping.
        rated = bs.modal.statistics_by_state(matched, running).loc["f1", True]
        assert rated["frequency"] == pytest.approx(np.median(truth["frequency"][running]), rel=0.005)
        assert rated["damping"] == pytest.approx(np.median(truth["damping"][running]), rel=0.35)
    assert right.mean() >= 0.95


def test_the_campbell_diagram_marks_flagged_poles_on_the_rotors_lines(tower, directions):
    ax = bs.plots.campbell(directions[0], tower["rpm"].to_series()[::-1], harmonics=[3, 6])
    (rpm, hertz), flagged = ax.lines[1].get_data(), sum(int(one.harmonic.sum()) for one in directions[0].values())
    assert len(hertz) == flagged > 20
    assert len(ax.lines[0].get_xdata()) + flagged == sum(one.sizes["mode"] for one in directions[0].values())
    multiples = 60 * hertz[rpm > 0] / rpm[rpm > 0]
    assert np.mean(np.abs(multiples[:, None] / [1, 3, 6, 9] - 1).min(axis=1) < 0.01) > 0.9
    assert [60 * line.get_ydata()[1] / line.get_xdata()[1] for line in ax.lines[2:]] == pytest.approx([3, 6])


def test_the_campbell_diagram_takes_a_column_and_reports_records_without_a_speed():
    poles = pd.DataFrame({"record": ["b", "b", "a", "c"], "frequency": [1, 2, 3, 4], "rpm": [9, 9, -0.2, np.nan]})
    with pytest.warns(bs.DataWarning, match="1 of 3 records have no rpm"):
        assert bs.plots.campbell(poles, "rpm").lines[0].get_xydata().tolist() == [[9, 1], [9, 2], [0.2, 3]]
    for rpm, message in [([1, 2], "one for each of the 3"), (pd.Series({"x": 1, "y": 2}), "none of the records")]:
        with pytest.raises(bs.InputError, match=message):
            bs.plots.campbell(poles, rpm)


def test_statistics_are_the_quartiles_within_each_state():
    frequency = xr.DataArray([[1.0], [2], [3], [np.nan], [7], [9]], {"record": list("abcdef"), "mode": ["f1"]})
    states = pd.Series({"e": "run", "a": "idle", "b": "idle", "c": "idle", "d": "idle"})
    with pytest.warns(bs.DataWarning, match="1 of 6 records have no state"):
        table = bs.modal.statistics_by_state(frequency.to_dataset(name="frequency"), states)
    assert table.loc["f1"].T.to_dict("list") == {"idle": [4, 0.75, 2, 1.5, 2.5], "run": [1, 1, 7, 7, 7]}
    with pytest.raises(bs.InputError, match=r"Tracker\.match"):
        bs.modal.statistics_by_state(table, states)


def test_the_spectrogram_follows_a_rising_tone_and_leaves_a_gap_blank():
    time = np.arange(6000) / 20
    record = pd.DataFrame({"chirp": np.sin(2 * np.pi * (time + time**2 / 200)), "dead": 0.0})
    record.iloc[3000:3010] = np.nan
    mesh = bs.plots.spectrogram(record, sampling_rate=20, max_frequency=5).collections[0]
    corners, level = mesh.get_coordinates(), mesh.get_array()
    seconds, hertz = ((edges[1:] + edges[:-1]) / 2 for edges in (corners[0, :, 0], corners[:, 0, 1]))
    blank = level.mask.all(axis=0)
    assert 0 < blank.sum() <= 5
    np.testing.assert_allclose(hertz[level.argmax(axis=0)][~blank], 1 + seconds[~blank] / 100, atol=0.06)
    with pytest.raises(bs.InputError, match="constant or missing"):
        bs.plots.spectrogram(record, "dead", sampling_rate=20)


def test_a_parked_rotor_has_no_harmonics_to_flag(tower):
    parked = tower["acceleration"][int(tower["rpm"].argmin("record"))]
    assert bs.modal.identify(parked, rotor_frequency=0).identical(bs.modal.identify(parked))

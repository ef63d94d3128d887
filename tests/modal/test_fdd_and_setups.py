import numpy as np
import pytest
import xarray as xr
from scipy import signal

import bayes_shm as bs
from bayes_shm.modal import fdd, identify, mac, merge_setups

FREQUENCIES = [1.5, 4.2, 6.9]
SHAPES = np.sin(np.outer(np.arange(3) + 0.5, np.arange(1, 7) * np.pi / 6))
NODES = {f"n{k}": (0.0, float(k)) for k in range(7)}
SENSORS = {f"a{k}": (f"n{k}", "x") for k in range(1, 7)}


def recording(floors, seed=1, level=1.0):
    shapes = level * SHAPES[:, np.array(floors) - 1]
    values = bs.simulate.modal_response(FREQUENCIES, 0.01, shapes, sampling_rate=20, n_samples=12_000, random_seed=seed)
    return values.assign_coords(channel=[f"a{k}" for k in floors])


@pytest.fixture(scope="module")
def whole():
    return fdd(recording(range(1, 7)))


@pytest.fixture(scope="module")
def setups():
    return [identify(recording([1, 2, 5, 6])), identify(recording([6, 5, 3, 4], seed=2, level=-30))]


def test_fdd_finds_the_modes_and_none_in_noise(whole):
    assert whole.frequency.values == pytest.approx(FREQUENCIES, rel=0.01)
    assert mac(whole["shape"], SHAPES).diagonal().min() > 0.995
    assert fdd(np.random.default_rng(0).normal(size=(40_000, 1)), 20).sizes["mode"] == 0


def test_singular_values_are_those_of_scipys_cross_spectra():
    values = recording([2, 4, 6]).values
    lines, cross = signal.csd(values.T[:, None], values.T, 20, nperseg=256)
    ours = fdd(values, 20, n_per_segment=256, min_frequency=1, frequencies=[4.1])
    expected = np.linalg.svd(cross.transpose(2, 0, 1), compute_uv=False)[(lines >= 1) & (lines <= 9)]
    np.testing.assert_allclose(ours["singular_value"], expected, rtol=1e-6)
    assert ours.frequency.values == pytest.approx([4.2], rel=0.005)


def test_a_tone_between_lines_is_interpolated_and_keeps_its_phase():
    phase = 2 * np.pi * 3.03 * np.arange(4096) / 20
    found = fdd(np.column_stack([np.cos(phase), 0.5 * np.sin(phase)]), 20, frequencies=3.0)
    assert found.frequency.item() == pytest.approx(3.03, abs=0.003)
    np.testing.assert_allclose(found["shape"][0], [1, -0.5j], atol=0.01)


def test_setups_of_any_level_merge_into_whole_shapes(setups):
    merged = merge_setups(setups)
    assert list(merged.channel.values) == ["a5", "a6", "a1", "a2", "a3", "a4"]
    assert mac(merged["shape"].sortby("channel"), SHAPES).diagonal().min() > 0.998
    np.testing.assert_allclose(merged.setup_frequency.T, [modes.frequency for modes in setups])


def test_roving_channels_of_one_name_are_told_apart_and_lost_modes_announced(setups):
    renamed = setups[1].assign_coords(channel=["a6", "a5", "a1", "a2"]).isel(mode=[2, 0])
    with pytest.raises(bs.InputError, match="Name those as references"):
        merge_setups([setups[0], renamed])
    with pytest.warns(bs.DataWarning, match=r"4\.\d+' Hz were not found in every"):
        merged = merge_setups({"low": setups[0], "high": renamed}, ["a5", "a6"])
    assert list(merged.channel.values[2:]) == ["low:a1", "low:a2", "high:a1", "high:a2"]
    assert mac(merged["shape"].values[:, [2, 3, 4, 5, 0, 1]], SHAPES[[0, 2]]).diagonal().min() > 0.998


def test_references_that_disagree_or_lie_at_a_node_are_announced(setups):
    flipped = setups[1].assign(shape=setups[1]["shape"] * xr.DataArray([-1, 1, 1, 1], dims="channel"))
    with pytest.warns(bs.DataWarning, match="wrongly scaled"):
        merge_setups([setups[0], flipped])
    with pytest.warns(bs.DataWarning, match=r"at '4\.\d+' Hz hardly move"):
        merge_setups([identify(recording([4, 6])), identify(recording([4, 5], seed=2))])


def test_the_singular_value_plot_marks_each_mode(whole):
    *curves, marks = bs.plots.singular_values(whole, n_values=2).lines
    assert len(curves) == 2 and marks.get_xdata() == pytest.approx(whole.frequency.values)
    np.testing.assert_allclose(curves[1].get_ydata(), 10 * np.log10(whole["singular_value"][:, 1]))


def test_a_shape_displaces_its_nodes_along_their_sensors(whole):
    drawn = bs.plots.shape_on_geometry(whole, NODES, SENSORS, [list(NODES)], mode=1, scale=0.5).lines[1]
    np.testing.assert_allclose(abs(drawn.get_xdata()), 3 * abs(np.r_[0, SHAPES[1]]), atol=0.15)
    modes = xr.Dataset({"frequency": ("mode", [2.0]), "shape": (("mode", "channel"), [[1.0, 0.0, 0.5]])})
    skew = {0: ("b", (1, 1, 0)), 1: ("b", "y"), 2: ("b", "-z")}
    tip = bs.plots.shape_on_geometry(modes, {"a": (0, 0, 0), "b": (0, 0, 1)}, skew, scale=1.5).lines[-1].get_data_3d()
    np.testing.assert_allclose(np.ravel(tip), [np.sqrt(2), 0, 0.5], atol=1e-9)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda modes: fdd(recording([1]), frequencies=[15]), "outside the band"),
        (lambda modes: fdd(recording([1]), min_frequency=1, max_frequency=1.01), "raise n_per_segment"),
        (lambda modes: merge_setups([modes]), "at least two"),
        (lambda modes: merge_setups([modes, modes], ["a9"]), "reference channel"),
        (lambda modes: merge_setups([modes, modes.assign(frequency=modes.frequency * 1.3)], "a6"), "No mode"),
        (lambda modes: bs.plots.singular_values(modes[["frequency"]]), "modal.fdd"),
        (lambda modes: bs.plots.shape_on_geometry(modes, NODES, {"a1": ("n1", "z")}), "direction"),
        (lambda modes: bs.plots.shape_on_geometry(modes, NODES, {"a1": ("top", "x")}), "node 'top'"),
        (lambda modes: bs.plots.shape_on_geometry(modes, NODES, {"a1": "n1"}), "node and direction"),
        (lambda modes: bs.plots.shape_on_geometry(modes, {"n1": 1.0}, SENSORS), "two or three"),
    ],
)
def test_bad_requests_are_explained(whole, call, words):
    with pytest.raises(bs.InputError, match=words):
        call(whole)

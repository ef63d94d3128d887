import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs

SHAPES = np.array([[0.5, 0.8, 1], [1, 0.4, -0.8]])


@pytest.fixture(scope="module")
def record():
    record = bs.simulate.modal_response([2, 6], 0.01, SHAPES, sampling_rate=20, n_samples=4000, random_seed=0)
    return record.assign_coords(channel=["$a_{$", "b", "c"])


@pytest.fixture(scope="module")
def modes(record):
    return bs.modal.identify(record)


def test_stabilisation_marks_the_selected_poles(modes, record):
    lines = {line.get_label(): line for line in bs.plots.stabilisation(modes, record).lines}
    np.testing.assert_array_equal(lines["selected"].get_xdata(), modes.pole_frequency[modes.pole_mode >= 0])
    spectrum = lines["spectrum"].get_xydata()
    assert spectrum[spectrum[:, 1].argmax(), 0] == pytest.approx(2, abs=0.05)


def test_mode_shapes_draws_each_shape_and_keeps_names_as_text(modes):
    ax = bs.plots.mode_shapes(modes)
    ax.figure.canvas.draw()
    np.testing.assert_allclose([bars[0].get_ydata() for bars in ax.containers], SHAPES + np.c_[[0, 2.5]], atol=0.02)
    with pytest.raises(bs.InputError, match="3 channels"):
        bs.plots.mode_shapes(modes, [0, 1])


def test_mac_matrix_shows_the_mac(modes):
    shown = bs.plots.mac_matrix(modes, SHAPES[::-1]).images[0].get_array()
    np.testing.assert_allclose(shown, [[0, 1], [1, 0]], atol=0.01)


def test_tracked_frequencies_keeps_gaps_and_leaves_other_columns_out():
    table = pd.DataFrame(
        {"f1": [2, np.nan, 2.1], "f1_se": 0.01, "temp": 9.0}, pd.date_range("2025", periods=3, tz="UTC")
    )
    ax = bs.plots.tracked_frequencies(table)
    ax.figure.canvas.draw()
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], [table["f1"]])
    assert ax.get_xlabel() == "Time"


def test_a_result_without_modes_can_be_drawn():
    nothing = bs.modal.identify(np.random.default_rng(0).standard_normal(2000), 20)
    assert "selected" not in [line.get_label() for line in bs.plots.stabilisation(nothing).lines]
    assert not bs.plots.mode_shapes(nothing).containers
    with pytest.raises(bs.InputError, match="no modes"):
        bs.plots.mac_matrix(nothing)

import numpy as np
import pytest

import bayes_shm as bs


@pytest.mark.parametrize("shape", [(200_000,), (4000, 30)])
def test_the_run_length_of_independent_alarms_is_one_over_their_rate_even_if_runs_are_cut_short(shape):
    result = bs.analysis.average_run_length(np.random.default_rng(0).random(shape) < 0.02)
    assert result["lower"] < 50 < result["upper"]
    assert result["upper"] / result["lower"] < 1.12


def test_an_unbroken_stretch_of_alarms_counts_once():
    result = bs.analysis.average_run_length([0, 0, 1, 1, 1, 0, 0, 0, 1])
    assert (result["alarms"], result["records"], result["mean"]) == (2, 6, 3)


def test_no_alarm_gives_a_lower_limit_only():
    result = bs.analysis.average_run_length(np.zeros(1000))
    assert result["mean"] == result["upper"] == np.inf
    assert result["lower"] == pytest.approx(1000 / 2.51, rel=0.01)  # half of chi-square(1) at 97.5 %


def test_delay_leaves_out_false_alarms_and_announces_runs_that_never_alarm():
    alarms = [[0, 0, 1, 0, 0], [0, 0, 0, 0, 1], [1, 0, 0, 1, 0], [0, 0, 0, 0, 0]]
    with pytest.warns(bs.DataWarning, match="1 of 3 run.*lower bound"):
        result = bs.analysis.detection_delay(alarms, [2, 2, 2, 1])
    np.testing.assert_array_equal(result["delay"], [0, 2, 1, np.nan])
    assert result["false_alarm"].to_numpy().tolist() == [False, False, True, False]
    assert result["mean"] == (0 + 2 + 4) / 3


def test_the_mean_delay_of_independent_alarms_is_geometric():
    result = bs.analysis.detection_delay(np.random.default_rng(1).random((2000, 100)) < 0.2, 0)
    assert result["lower"] < 4 < result["upper"]
    assert result["upper"] - result["lower"] == pytest.approx(2 * 1.96 * np.sqrt(20 / 2000), rel=0.15)


def test_one_sequence_has_a_delay_and_no_interval():
    with pytest.warns(bs.DataWarning, match="before the onset"):
        result = bs.analysis.detection_delay([1, 0, 0, 0, 1], 2)
    assert result["delay"] == 2
    assert np.isnan(result["lower"])


@pytest.mark.parametrize(
    ("alarms", "onset", "words"),
    [
        ([0.2, 0.9], 0, "true or false"),
        ([[0, 1], [1]], 0, "equal length"),
        ([], 0, "empty"),
        ([0, 1], 2, "beyond"),
        ([0, 1], 0.5, "whole number"),
        ([[0, 1]] * 3, [0, 1], "each of the 3 runs"),
    ],
)
def test_bad_input_is_named(alarms, onset, words):
    with pytest.raises(bs.InputError, match=words):
        bs.analysis.detection_delay(alarms, onset)

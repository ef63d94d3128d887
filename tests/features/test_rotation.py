import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.features import to_nacelle_frame

PAIRS = {"top": {"x": 0, "y": 90}}
START = pd.Timestamp("2024-03-01 12:00")
FORE_AFT, SIDE_SIDE = np.random.default_rng(0).normal(size=(2, 600))


def sensed(yaw, bearings=(0, 90), start=START):
    """Ten minutes from sensors along those bearings, each reading the motion's projection on itself."""
    angles = [np.radians(bearing - yaw) for bearing in bearings]
    x, y = (FORE_AFT * np.cos(angle) + SIDE_SIDE * np.sin(angle) for angle in angles)
    record = pd.DataFrame({"x": x, "z": np.arange(600.0), "y": y})
    record.attrs = {"sampling_rate": 1.0, "start_time": start}
    return record


def assert_recovered(turned):
    assert list(turned["channel"].values) == ["top_fore_aft", "z", "top_side_side"]
    np.testing.assert_allclose(turned, np.column_stack([FORE_AFT, np.arange(600), SIDE_SIDE]), atol=1e-9)


def log(minutes, angles):
    return pd.Series(angles, START + pd.to_timedelta(minutes, "min"), dtype=float)


@pytest.mark.parametrize("bearings", [(0, 90), (315, 225), (37, 100)])
def test_sensors_in_any_direction_give_the_motion_in_the_nacelles_frame(bearings):
    pairs = {"top": dict(zip("xy", bearings, strict=True))}
    assert_recovered(to_nacelle_frame(sensed(123.0, bearings), pairs, 123))


def test_a_yaw_that_turns_through_north_is_followed_from_a_channel_or_a_log():
    yaw = (350 + np.arange(600) / 30) % 360
    assert_recovered(to_nacelle_frame(sensed(yaw).assign(yaw=yaw), PAIRS, "yaw"))
    turned = to_nacelle_frame(sensed(yaw), PAIRS, log([10, -10, 0, 5, 15], [10, 330, 350, np.nan, 20]))
    assert_recovered(turned)
    assert bs.features.extract(turned, "standard").index[0] == START


def test_a_log_is_held_for_one_step_at_a_gap_and_no_longer():
    gappy = log([-20, -10, 0, 60, 70], [40, 40, 40, 200, 200])
    assert_recovered(to_nacelle_frame(sensed(40.0), PAIRS, gappy))
    with pytest.raises(bs.InputError, match="yaw is missing during 1 record"):
        to_nacelle_frame(sensed(40.0, start=START + pd.Timedelta("5min")), PAIRS, gappy)


def test_a_dead_channel_is_not_hidden():
    with pytest.warns(bs.DataWarning, match="pair 'top' is constant"):
        turned = to_nacelle_frame(sensed(40.0).assign(y=3.0), PAIRS, 40)
    assert not turned.sel(channel=["top_fore_aft", "top_side_side"]).any()


def test_the_shapes_of_an_archive_are_rotated_by_the_log():
    poles = pd.DataFrame({"record": START + pd.to_timedelta([0, 0, 10, 20, 90], "min"), "frequency": 0.3})
    poles = poles.assign(shape_x=[1j, 0, 0.6, 1, 1], shape_y=[0, 1, 0.8, 0, 1])
    with pytest.warns(bs.DataWarning, match="1 record.* no yaw angle"):
        turned = to_nacelle_frame(poles, PAIRS, log([0, 10, 20], [90, np.degrees(np.arctan2(0.8, 0.6)), 0]))
    expected = [[0, -1j], [1, 0], [1, 0], [np.nan, np.nan], [np.nan, np.nan]]  # the fourth has a dead channel
    np.testing.assert_allclose(turned[["shape_top_fore_aft", "shape_top_side_side"]], expected, atol=1e-12)
    assert "shape_x" in poles


@pytest.mark.parametrize(
    ("pairs", "yaw", "message"),
    [
        ({"top": ("x", "y")}, 0, "pairs must give"),
        ({"top": {"x": 0, "y": 90, "z": 0}}, 0, "pairs must give"),
        ({"top": {"x": 0, "y": np.pi / 2}}, 0, "in degrees"),
        ({"top": {"x": 0, "w": 90}}, 0, "Unknown channel 'w'"),
        (PAIRS | {"low": {"x": 0, "z": 90}}, 0, "'x' twice"),
        (PAIRS, "heading", "Unknown channel or variable"),
        (PAIRS, [1, 2], "one for each of the 1 record"),
        (PAIRS, log([0], [5]), "fewer than two"),
        (PAIRS, log([0, 10], [5, 5]).tz_localize("UTC"), "time zone"),
    ],
)
def test_bad_input_is_refused(pairs, yaw, message):
    with pytest.raises(bs.InputError, match=message):
        to_nacelle_frame(sensed(0.0), pairs, yaw)

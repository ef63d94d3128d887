import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bayes_shm import InputError, features
from bayes_shm.simulate import three_storey_frame
from bayes_shm.simulate._frame import _BUMPER, contact_force, frame_modes
from bayes_shm.simulate._modal import poles


@pytest.fixture(scope="module")
def frame():
    return three_storey_frame(3, n_samples=2048, random_seed=1)


def test_modes_are_near_the_measured_frames():
    np.testing.assert_allclose(frame_modes(1)[0][1:], [30.7, 54.2, 70.7], rtol=0.005)


def test_states_carry_their_labels(frame):
    firsts = frame.isel(record=slice(0, None, 3))
    assert firsts["state"].to_numpy().tolist() == list(range(1, 18))
    assert firsts["damaged"].to_numpy().tolist() == [False] * 3 + [True] * 14
    assert firsts["mass_position"].to_numpy().tolist() == [
        "none",
        "base",
        "floor1",
        *["none"] * 11,
        "base",
        *["floor1"] * 2,
    ]


@pytest.mark.parametrize("state", [1, 3, 7])
def test_records_show_their_states_top_mode(frame, state):
    spectra = features.power_spectra(frame.isel(record=frame["state"] == state)).sum(["record", "channel"])
    found = features.peak_frequencies(spectra, [(60, 80)]).item()
    assert found == pytest.approx(frame_modes(state)[0][3], rel=0.01)


def test_a_narrower_gap_skews_the_top_floor_more_and_raises_no_quality_flag(frame):
    skewness = features.statistics(frame)["skewness"].sel(channel="floor3").groupby("state").mean()
    assert (np.diff(skewness.sel(state=[1, 11, 13, 14])) < -0.1).all()
    assert not features.quality_flags(frame)["flagged"].any()


def test_contact_force_matches_an_adaptive_integrator():
    omega, step = 2 * np.pi * 50, 1 / 5120
    time = np.arange(400) * step

    def force(t, q):
        return _BUMPER * np.maximum(1e-4 * (np.sin(200 * t) - 0.5) - 0.5 * q, 0)

    def slope(t, y):
        return [y[1], 0.5 * force(t, y[0]) - 2 * 0.02 * omega * y[1] - omega**2 * y[0]]

    exact = force(time, solve_ivp(slope, (0, time[-1]), [0, 0], t_eval=time, max_step=step, rtol=1e-8, atol=1e-14).y[0])
    overlap = 1e-4 * (np.sin(200 * time[:, None]) - 0.5)
    found = contact_force(overlap, poles(np.array([[50.0]]), 0.02), np.array([[0.5]]), step)[:, 0]
    np.testing.assert_allclose(found, exact, atol=0.03 * exact.max())


def test_an_unknown_state_is_refused():
    with pytest.raises(InputError, match="1 to 17"):
        three_storey_frame(states=[0])

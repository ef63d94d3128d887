import numpy as np
import pytest
import xarray as xr

import bayes_shm as bs

RATE, N = 512, 2048
FREQUENCIES, DAMPING = np.array([12.0, 47.0, 50.0, 130.0]), np.array([0.02, 0.01, 0.015, 0.005])
SHAPES = np.sin(np.outer([0.5, 1.5, 2.5, 3.5], np.pi * np.linspace(0.2, 1, 5)))


def accelerance(hertz, frequencies=FREQUENCIES, damping=DAMPING, references=(4,)):
    ratio = hertz[:, None] / frequencies
    modal = -(ratio**2) / (1 - ratio**2 + 2j * damping * ratio)
    values = np.einsum("fm,mc,mr->fcr", modal, SHAPES, SHAPES[:, list(references)])
    return xr.DataArray(values, {"frequency": hertz}, ["frequency", "channel", "reference"])


def hits(damping=DAMPING, noise=0.0, force_noise=0.0, count=8):
    """Pulses and their responses, cut from a record long enough for any of them to die away."""
    rng = np.random.default_rng(0)
    force = np.zeros((count, 16 * N))
    force[:, 20:23] = rng.uniform(1, 2, (count, 1)) * [0.2, 1, 0.2]
    exact = accelerance(np.fft.rfftfreq(16 * N, 1 / RATE), damping=damping).values[:, :, 0]
    response = np.fft.irfft(np.fft.rfft(force)[:, :, None] * exact, axis=1)[:, :N]
    return force[:, :N] + force_noise * rng.standard_normal((count, N)), response + noise * rng.standard_normal(
        response.shape
    )


def test_clean_hits_give_the_exact_function():
    frf = bs.modal.frequency_response(*hits(), RATE).sel(frequency=slice(5, 200))
    exact = accelerance(frf.frequency.values).values[:, :, 0]
    np.testing.assert_allclose(frf.h1, exact, atol=0.005 * np.abs(exact).max())
    np.testing.assert_allclose(frf.h2, frf.h1)
    np.testing.assert_allclose(frf.coherence, 1)


@pytest.mark.parametrize(
    ("noise", "unbiased", "biased"), [({"noise": 0.05}, "h1", "h2"), ({"force_noise": 0.025}, "h2", "h1")]
)
def test_each_estimator_withstands_its_own_noise(noise, unbiased, biased):
    frf = bs.modal.frequency_response(*hits(count=60, **noise), RATE).sel(frequency=slice(20, 150))
    gain = (frf[["h1", "h2"]].isel(channel=4) / accelerance(frf.frequency.values)[:, 4, 0]).real.median()
    assert gain[unbiased] == pytest.approx(1, abs=0.03)
    assert abs(gain[biased] - 1) > 0.05
    np.testing.assert_allclose(frf.coherence, (frf.h1 / frf.h2).real)


def test_a_force_window_removes_the_bias_from_noise_and_offset_on_the_force():
    force, response = hits(force_noise=0.025)
    errors = []
    for window in (None, 2 / RATE):
        frf = bs.modal.frequency_response(force + 0.01, response, RATE, force_window=window).sel(
            frequency=slice(20, 150)
        )
        errors.append(abs(frf.h1[:, 4] / accelerance(frf.frequency.values)[:, 4, 0] - 1).median())
    assert errors[1] < 0.02 < 0.15 < errors[0]
    with pytest.warns(bs.DataWarning, match="cuts into the force"):
        bs.modal.frequency_response(force + np.roll(force, 1, axis=1), response, RATE, force_window=0.5 / RATE)
    with pytest.raises(bs.InputError, match="in seconds"):
        bs.modal.frequency_response(force, response, RATE, force_window=5)


def test_the_fitted_function_is_nearer_the_truth_than_the_measured_one_and_is_drawn():
    exact = accelerance(np.arange(5, 80, 0.25), references=(4, 1)).assign_coords(reference=["tip", "root"])
    noisy = exact + 0.05 * np.random.default_rng(1).standard_normal((*exact.shape, 2)) @ [1, 1j]
    modes = bs.modal.fit_frf(noisy, max_order=30)
    np.testing.assert_allclose(modes["measured"], noisy)
    assert np.abs(modes["fitted"].values - exact.values).mean() < 0.4 * np.abs(noisy - exact).mean()
    measured, fitted, difference, marks = (
        line.get_ydata() for line in bs.plots.fitted_response(modes, 2, "root").lines
    )
    np.testing.assert_allclose(measured, np.abs(noisy[:, 2, 1]))
    np.testing.assert_allclose(fitted, np.abs(exact[:, 2, 1]), atol=0.15)
    assert np.mean(difference**2) == pytest.approx(2 * 0.05**2, rel=0.3)
    assert len(marks) == 3
    with pytest.raises(bs.InputError, match="Unknown reference"):
        bs.plots.fitted_response(modes, reference="middle")


def test_noise_that_an_exponential_window_has_smoothed_is_not_taken_for_modes():
    response = bs.simulate.Blade().impact(n_samples=1024, noise=0.005, random_seed=0)[0]
    frf = bs.modal.frequency_response(np.eye(1, 1024)[0], response, window_end=0.01)
    modes = bs.modal.fit_frf(frf, min_frequency=5, max_frequency=90)
    np.testing.assert_allclose(modes.frequency, bs.simulate.Blade().modes(4).frequencies[1:], rtol=0.002)


def test_modes_are_recovered_from_noisy_hits():
    modes = bs.modal.fit_frf(bs.modal.frequency_response(*hits(noise=0.005), RATE), max_frequency=180)
    np.testing.assert_allclose(modes.frequency, FREQUENCIES, rtol=1e-3)
    np.testing.assert_allclose(modes.damping, DAMPING, rtol=0.03)
    assert np.diag(bs.modal.mac(modes["shape"], SHAPES)).min() > 0.999


def test_the_decay_of_the_window_is_taken_out():
    frf = bs.modal.frequency_response(*hits(DAMPING / 4), RATE, window_end=0.01)
    np.testing.assert_allclose(bs.modal.fit_frf(frf, max_frequency=180).damping, DAMPING / 4, rtol=0.02)


def test_two_references_resolve_a_repeated_mode():
    frequencies = np.array([12.0, 50.0, 50.1, 130.0])
    frf = accelerance(np.arange(1, 180, 0.25), frequencies, references=(1, 4))
    second = bs.modal.mode_indicator(frf).sel(rank=2)
    assert second.idxmax() == pytest.approx(50, abs=0.3)
    modes = bs.modal.fit_frf(frf)
    np.testing.assert_allclose(modes.frequency, frequencies, rtol=2e-4)
    assert np.diag(bs.modal.mac(modes["shape"], SHAPES)).min() > 0.999


@pytest.mark.parametrize("size", [0, 1])
def test_noise_and_silence_hold_no_modes(size):
    values = size * np.random.default_rng(0).standard_normal((600, 2)) @ [1, 1j]
    assert bs.modal.fit_frf(xr.DataArray(values, {"frequency": np.arange(600.0)})).sizes["mode"] == 0


def test_one_hit_and_one_channel_need_no_extra_axes():
    force, response = hits()
    full = bs.modal.frequency_response(force, response, RATE).h1
    np.testing.assert_allclose(bs.modal.frequency_response(force[0], response[0], RATE).h1, full, atol=1e-9)
    np.testing.assert_allclose(bs.modal.frequency_response(force, response[:, :, 2], RATE).h1[:, 0], full[:, 2])


def test_a_double_hit_is_reported():
    force, response = hits()
    force[3, 60] = 0.8
    with pytest.warns(bs.DataWarning, match="record '3' has more than one pulse"):
        bs.modal.frequency_response(force, response, RATE)


def test_bad_input_is_refused():
    force, response = hits()
    with pytest.raises(bs.InputError, match="8 hit"):
        bs.modal.frequency_response(force[:3], response, RATE)
    with pytest.raises(bs.InputError, match="must be complex"):
        bs.modal.fit_frf(abs(accelerance(np.arange(100.0))))
    with pytest.raises(bs.InputError, match="usable lines"):
        bs.modal.fit_frf(accelerance(np.arange(100.0)), max_frequency=5)

"""Each feature that needs no reference, against an independent calculation."""

import numpy as np
import pytest
import scipy.signal
import scipy.stats
import xarray as xr
from statsmodels.tsa.api import VAR, AutoReg, acf

from bayes_shm import DataWarning, InputError, features, simulate

RECORDS = simulate.Blade(sensors=(1.0, 1.7, 2.36)).ambient(2, n_samples=1500, noise=0.2, random_seed=1) + 5
VALUES = RECORDS.to_numpy()[1]
CENTRED = VALUES - VALUES.mean(axis=0)


def test_statistics_match_scipy():
    found = features.statistics(RECORDS).isel(record=1)
    expected = {
        "mean": VALUES.mean(axis=0),
        "maximum": np.abs(CENTRED).max(axis=0),
        "std": scipy.stats.tstd(VALUES),
        "log_std": np.log(scipy.stats.tstd(VALUES)),
        "rms": np.sqrt(np.mean(VALUES**2, axis=0)),
        "skewness": scipy.stats.skew(VALUES),
        "kurtosis": scipy.stats.kurtosis(VALUES, fisher=False),
        "crest_factor": np.abs(scipy.stats.zscore(VALUES)).max(axis=0),
    }
    assert set(found) == set(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, err_msg=name)


@pytest.mark.parametrize("length", [256, 255])
def test_spectra_match_scipy(length):
    options, (x, y) = {"fs": 256, "nperseg": length}, VALUES.T[:2]
    frequency, power = scipy.signal.welch(x, **options)
    cross, pair = scipy.signal.csd(x, y, **options)[1], {"record": 1, "channel": "a2"}
    found = features.power_spectra(RECORDS, n_per_segment=length).sel(record=1, channel="a1")
    np.testing.assert_allclose([found["frequency"], found], [frequency, power])
    np.testing.assert_allclose(features.cross_spectra(RECORDS, n_per_segment=length).sel(pair, drop=True)[:, 0], cross)
    np.testing.assert_allclose(features.transmissibility(RECORDS, "a1", n_per_segment=length).sel(pair), cross / power)
    coherence = features.coherence(RECORDS, n_per_segment=length).sel(pair).sel(reference="a1")
    np.testing.assert_allclose(coherence, scipy.signal.coherence(x, y, **options)[1])

    entries = [features.BandSpectra({"low": (5, 40)}, reference, length) for reference in (None, "a1")]
    row, band = features.extract(RECORDS, features.FeatureSet(entries)).loc[1], (frequency >= 5) & (frequency <= 40)
    assert row["log_power_low_a1"] == pytest.approx(np.log(power[band].mean()))
    assert row["coherence_low_a2"] == pytest.approx(coherence[band].mean().item())
    assert row["log_transmissibility_low_a2"] == pytest.approx(np.log(np.abs(cross / power))[band].mean())


def test_coherence_of_one_segment_is_refused():
    with pytest.raises(InputError, match="single segment"):
        features.coherence(RECORDS, n_per_segment=1500)


@pytest.mark.parametrize("spectrum", ["periodogram", "positive_lags"])
def test_accumulated_energy_follows_its_definition(spectrum):
    noise = np.random.default_rng(1).normal(size=(600, 3))
    noise -= noise.mean(axis=0)

    def modulus(i, j):
        if spectrum == "periodogram":
            return np.abs(np.fft.rfft(noise[:, i]) * np.fft.rfft(noise[:, j]).conj())
        return np.abs(np.fft.rfft(np.correlate(noise[:, i], noise[:, j], "full")[599:]))

    found = features.accumulated_energy(noise, sampling_rate=100, spectrum=spectrum).sel(channel=1)
    for name, lines in {"auto": modulus(1, 1), "cross": modulus(1, 0) + modulus(1, 2)}.items():
        band = np.ceil(10 * np.cumsum(lines) / lines.sum()).clip(1, 10)
        np.testing.assert_allclose(found[name], [np.fft.rfftfreq(600, 0.01)[band == b].mean() for b in range(1, 11)])


def test_a_tone_that_leaps_over_bands_still_has_a_frequency_in_each():
    tone = np.sin(2 * np.pi * 20 * np.arange(1000) / 100)
    np.testing.assert_allclose(features.accumulated_energy(tone, sampling_rate=100)["auto"][0, 1:9], 20, atol=0.1)


def test_ar_and_var_coefficients_match_statsmodels():
    expected = VAR(CENTRED).fit(7, trend="n").coefs
    np.testing.assert_allclose(features.var_coefficients(RECORDS, 7)[1], expected, atol=1e-8)
    table = features.extract(RECORDS, features.FeatureSet([features.VAR(7), features.AR(5)]))
    assert table.loc[1, "var2_a1_to_a3"] == pytest.approx(expected[1, 2, 0])
    expected = AutoReg(CENTRED[:, 2], 5, trend="n").fit().params
    np.testing.assert_allclose(features.ar_coefficients(RECORDS, 5).sel(record=1, channel="a3"), expected)
    assert table.loc[1, "ar5_a3"] == pytest.approx(expected[4])


def test_long_records_taken_in_stretches_give_the_same_coefficients(monkeypatch):
    whole = features.var_coefficients(RECORDS, 7), features.ar_coefficients(RECORDS, 7)
    monkeypatch.setattr("bayes_shm.features.signals._lags._CHUNK_VALUES", 299)
    monkeypatch.setattr("bayes_shm.features.signals._signals.BATCH_VALUES", 100)
    xr.testing.assert_allclose(features.var_coefficients(RECORDS, 7), whole[0])
    xr.testing.assert_allclose(features.ar_coefficients(RECORDS, 7), whole[1])


def test_order_criteria_match_statsmodels():
    theirs, ours = VAR(CENTRED).select_order(25, trend="n"), features.order_criteria(VALUES, 25)
    for name in ("aic", "bic"):
        np.testing.assert_allclose(ours[name], theirs.ics[name], atol=1e-8)
    np.testing.assert_allclose(np.exp(ours["fpe"]), theirs.ics["fpe"], rtol=1e-7)
    assert features.select_order(VALUES, 25) == theirs.bic


def test_the_true_ar_order_is_found_and_too_low_a_ceiling_is_announced():
    noise = np.random.default_rng(1).normal(size=(3, 2000, 2))
    signals = scipy.signal.lfilter([1], [1, -0.5, 0.3, 0.4], noise, axis=1)
    assert features.select_order(signals, 12, model="ar") == 3
    with pytest.warns(DataWarning, match="max_order"):
        features.select_order(signals, 2, model="ar")
    with pytest.raises(InputError, match="too short"):
        features.var_coefficients(signals[:, :50], 20)


def test_autocorrelation_matches_statsmodels_and_stays_finite_for_a_tone():
    expected = acf(VALUES[:, 0], adjusted=True, nlags=30)[1:]
    np.testing.assert_allclose(features.autocorrelation(RECORDS, 30, fisher=False)[1, :, 0], expected)
    np.testing.assert_allclose(features.autocorrelation(RECORDS, 30)[1, :, 0], np.arctanh(expected))
    assert np.isfinite(features.autocorrelation(np.sin(np.arange(203) * np.pi / 5), 100)).all()


def test_peaks_are_found_between_lines():
    tones = np.sin(2 * np.pi * np.outer(np.arange(4096) / 100, [7.13, 22.71]))
    found = features.peak_frequencies(tones, {"low": (5, 10), "high": (20, 30)}, sampling_rate=100, n_per_segment=256)
    np.testing.assert_allclose(found.sel(mode=["low", "high"]), [7.13, 22.71], atol=0.02 * 100 / 256)


def test_peaks_of_frfs_on_an_uneven_axis():
    frequency = np.geomspace(5, 60, 900)
    natural = xr.DataArray([20.0, 21.3], dims="record")
    axis = xr.DataArray(frequency, {"frequency": frequency})
    frfs = 1 / (natural**2 - axis**2 + 0.02j * natural * axis)
    np.testing.assert_allclose(features.peak_frequencies(frfs, [(15, 30)])[:, 0], natural, rtol=3e-4)
    decibels = 20 * np.log10(np.abs(frfs))
    np.testing.assert_allclose(features.peak_frequencies(decibels, [(15, 30)], decibels=True)[:, 0], natural, rtol=3e-4)
    with pytest.raises(InputError, match="decibels=True"):
        features.peak_frequencies(decibels, [(15, 30)])
    with pytest.warns(DataWarning, match="no peak"):
        assert features.peak_frequencies(frfs, [(30, 50)]).isnull().all()
    with pytest.raises(InputError, match="needs three"):
        features.peak_frequencies(frfs, [(70, 90)])

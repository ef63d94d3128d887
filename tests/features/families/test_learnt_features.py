"""Each feature that is measured against healthy records, against an independent calculation."""

import numpy as np
import pytest
import scipy.signal
import xarray as xr
from scipy.spatial.distance import mahalanobis
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from statsmodels.stats.multivariate import test_cov_oneway as cov_oneway
from statsmodels.tsa.api import VAR

from bayes_shm import InputError, features, simulate
from bayes_shm.features.families._kriging_band import krige
from bayes_shm.features.families._singular_spectrum import reconstructed_components
from bayes_shm.features.families._subspace import subspace_drift
from bayes_shm.features.families._var_residues import box_m

BLADE = simulate.Blade(sensors=(1.0, 1.7, 2.36))
LOADED = BLADE.replace(masses=[(1.65, 0.3)])
HEALTHY, NEW = (BLADE.ambient(30, n_samples=2048, noise=0.2, random_seed=seed) for seed in (1, 2))


def fitted(feature, healthy=HEALTHY):
    return features.FeatureSet([feature]).fit(healthy)


def centred(records):
    return (records - records.mean("time")).to_numpy()


def design(record, order):
    return np.hstack([record[order - lag : -lag] for lag in range(1, order + 1)])


def test_box_m_matches_statsmodels():
    first, second = (np.cov(np.random.default_rng(size).normal(size=(3, size))) for size in (40, 70))
    assert box_m(first, 39, second, 69) == pytest.approx(cov_oneway([first, second], [40, 70]).statistic_chi2)


@pytest.mark.parametrize("coefficients", ["pooled", "averaged"])
def test_var_residues_match_explicit_residuals(coefficients):
    healthy, record, n, p = centred(HEALTHY[:4]), centred(NEW[0]), 2048, 5
    past, present = np.vstack([design(one, p) for one in healthy]), np.vstack(healthy[:, p:])
    if coefficients == "pooled":
        weights = np.linalg.lstsq(past, present)[0]
    else:
        weights = np.mean([VAR(one).fit(p, trend="n").params for one in healthy], axis=0)
    residual, usual, dof = record[p:] - design(record, p) @ weights, present - past @ weights, n - 3 * p - 1
    row = features.extract(NEW[0], fitted(features.VARResidues(p, coefficients), HEALTHY[:4])).iloc[0]
    r2 = (n - 1) / (n - p - 1) * np.mean(np.linalg.norm(residual, axis=0) / np.linalg.norm(record, axis=0))
    assert row["var_r2"] == pytest.approx(r2)
    expected = cov_oneway([residual.T @ residual / dof, usual.T @ usual / (4 * dof)], [dof, dof]).statistic_chi2
    assert row["var_box_m"] == pytest.approx(expected)


def test_copied_channels_are_refused():
    with pytest.raises(InputError, match="copies"):
        fitted(features.VARResidues(4), HEALTHY[:, :, [0, 1, 1]].assign_coords(channel=["a", "b", "c"]))


def test_subspace_drift_matches_finite_differences():
    matrix, change = np.random.default_rng(1).normal(size=(2, 8, 8))
    u, s, vt = np.linalg.svd(matrix)
    moved = np.linalg.svd(matrix + 1e-7 * change)[0][:, :3]
    moved *= np.sign(np.sum(moved * u[:, :3], axis=0))
    np.testing.assert_allclose(subspace_drift(u, s, vt, 3, change), u[:, 3:].T @ moved / 1e-7, atol=1e-4)


def two_modes(n_records, seed, second=22.0):
    options = {"sampling_rate": 100, "n_samples": 8000, "noise": 0.3, "n_records": n_records, "random_seed": seed}
    return simulate.modal_response([9, second], 0.08, [[1, 0.6], [0.5, -1]], **options)


def test_subspace_gamma_is_chi_square_when_healthy_and_large_when_not():
    fit = fitted(features.SubspaceResidues(n_shifts=3, n_signal=4, n_blocks=8), two_modes(60, 1))
    healthy, damaged = (features.extract(two_modes(60, 2, second), fit)["subspace_gamma"] for second in (22, 20))
    assert healthy.mean() == pytest.approx(4 * 2, rel=0.2)
    assert damaged.min() > healthy.max()


def test_subspace_epsilon_follows_its_definition():
    def hankel(record):
        halves = record.reshape(2, 1024, 3)
        lagged = [sum(half[lag:].T @ half[:-lag] for half in halves) / (2048 - 2 * lag) for lag in range(1, 8)]
        return np.block([[lagged[a + b] for b in range(4)] for a in range(4)])

    u = np.linalg.svd(np.mean([hankel(record) for record in centred(HEALTHY)], axis=0))[0]
    expected = np.sqrt(2048) * abs(np.mean((u * np.sign(u[0]))[:, -2:].T @ hankel(centred(NEW[0]))))
    found = features.extract(NEW[0], fitted(features.SubspaceResidues(4, n_blocks=2)))
    assert found["subspace_epsilon"].item() == pytest.approx(expected)


def test_the_averaged_subspace_residue_follows_the_thesis():
    def hankels(record):
        blocks = record.reshape(4, 512, 3)
        lagged = [blocks[:, lag:].mT @ blocks[:, :-lag] / (512 - lag) for lag in range(1, 6)]
        return np.block([[lagged[a + b] for b in range(3)] for a in range(3)])

    def left(matrix):
        u = np.linalg.svd(matrix)[0]
        return u * np.sign(u[0])

    def sensitivity(matrix):  # by central differences
        steps = 1e-6 * np.abs(matrix).max() * np.eye(81).reshape(81, 9, 9)
        changes = [left(matrix)[:, 4:].T @ (left(matrix + step) - left(matrix - step))[:, :4] for step in steps]
        return np.reshape(changes, (81, -1)).T / (2 * steps.max())

    blocks = np.array([hankels(record) for record in centred(HEALTHY)])
    means = blocks.mean(axis=1)
    null = np.mean([left(matrix)[:, 4:] for matrix in means], axis=0)
    scatter = np.sqrt(512 / 3) * (means[:, None] - blocks).mean(axis=0).reshape(4, 81).T
    root = np.linalg.pinv(np.mean([sensitivity(matrix) for matrix in means], axis=0) @ scatter, rcond=1e-8)
    residual = np.sqrt(2048) * null.T @ left(hankels(centred(NEW[0])).mean(axis=0))[:, :4]
    found = features.extract(NEW[0], fitted(features.SubspaceResidues(3, 4, n_blocks=4, reference="averaged")))
    assert found["subspace_gamma"].item() == pytest.approx(np.sum((root @ residual.ravel()) ** 2), rel=1e-3)


def test_hybrid_is_the_mahalanobis_distance_of_the_residues():
    fit = fitted(features.HybridResidues(features.VARResidues(6), features.SubspaceResidues(5, 10)))
    names = ["var_r2", "var_box_m", "subspace_epsilon", "subspace_gamma"]
    train, row = features.extract(HEALTHY, fit)[names], features.extract(NEW[0], fit)
    expected = mahalanobis(row[names].iloc[0], train.mean(), np.linalg.inv(train.cov())) ** 2
    assert row["hybrid"].item() == pytest.approx(expected)


def test_all_reconstructed_components_add_up_to_the_mean_spectrum():
    spectra = np.random.default_rng(1).gamma(2, size=(3, 50))
    np.testing.assert_allclose(reconstructed_components(spectra, 4, 12).sum(axis=1), spectra.mean(axis=0))


def test_singular_spectrum_indices_follow_their_definition_and_see_a_mass():
    hits, loaded = BLADE.impact(36, random_seed=1), LOADED.impact(3, random_seed=2)
    table = features.extract(loaded, fitted(features.SingularSpectrum(keep_features=True), hits))
    healthy, new = (np.abs(np.fft.rfft(features.standardise(x)[..., 0], norm="forward")) for x in (hits, loaded))
    components = reconstructed_components(healthy[:10], 10, 5)
    usual, point = healthy[10:] @ components, new[0] @ components
    np.testing.assert_allclose(table.loc[0, [f"ssa{k}_a1" for k in range(1, 6)]].astype(float), point)
    expected = mahalanobis(point, usual.mean(axis=0), np.linalg.inv(np.cov(usual.T)))
    assert table.loc[0, "ssa_index_a1"] == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose(table["ssa_global"], table.filter(like="ssa_index").mean(axis=1))
    assert table["ssa_global"].min() > 20


def test_waveform_indices_of_a_scaled_and_shifted_tone():
    phase = 2 * np.pi * 5 * np.arange(200) / 100
    signals = np.where(np.arange(200) < 100, 99.0, 2 * np.sin(phase + 0.3))
    found = features.waveform_indices(signals, np.sin(phase), sampling_rate=100, window=(1, 2)).isel(channel=0)
    expected = [4, np.log(4), np.cos(0.3), np.sqrt(5 - 4 * np.cos(0.3)), 1]
    np.testing.assert_allclose(found.to_dataarray(), expected)


def test_declared_waveform_indices_use_the_mean_healthy_waveform():
    hits, loaded = BLADE.impact(5, random_seed=1), LOADED.impact(2, random_seed=2)
    table = features.extract(loaded, fitted(features.WaveformIndices(), hits))
    assert table.loc[1, "correlation_a3"] == pytest.approx(
        np.corrcoef(loaded[1, :, 2], hits.mean("record")[:, 2])[0, 1]
    )
    with pytest.raises(InputError, match="1280 samples"):
        features.extract(loaded[:, :1000], fitted(features.WaveformIndices(), hits))


def test_frf_assurance_ignores_a_complex_factor():
    baseline = xr.DataArray([1, 1j, 0, 5], {"frequency": [1.0, 2.0, 3.0, 4.0]})
    frfs = xr.concat([(2 - 3j) * baseline, baseline.copy(data=[1, 0, 1, 9])], "record")
    np.testing.assert_allclose(features.frf_assurance(frfs, baseline, band=(1, 3)), [1, 0.25])
    with pytest.raises(InputError, match="coordinates"):
        features.frf_assurance(frfs, baseline[:3])


def test_kriging_matches_scikit_learn():
    rng = np.random.default_rng(1)
    noise, x = rng.uniform(0.02, 0.2, 80), np.arange(80.0)[:, None]
    curve = scipy.signal.lfilter([0.4], [1, -0.9], rng.normal(size=80)) + np.sqrt(noise) * rng.normal(size=80)
    process = GaussianProcessRegressor(ConstantKernel() * Matern(10, nu=0.5), alpha=noise).fit(x, curve - curve.mean())
    mean, std = process.predict(x, return_std=True)
    np.testing.assert_allclose(krige(curve, noise), [mean + curve.mean(), std**2], atol=1e-4)


def test_kriging_band_has_its_stated_false_alarm_rate_and_sees_a_mass():
    fit = fitted(features.KrigingBand("a3", band=(1, 70), n_per_segment=256, channels=["a1"]))
    loaded = LOADED.ambient(10, n_samples=2048, noise=0.2, random_seed=3)
    train, new, damaged = (features.extract(records, fit)["outside_band_a1"] for records in (HEALTHY, NEW, loaded))
    assert [train.mean(), new.mean()] == pytest.approx([0.05, 0.05], abs=0.015)
    assert damaged.mean() > 2 * new.mean()

import numpy as np
import pandas as pd
import pytest
import pywt
import xarray as xr
from scipy.interpolate import CubicSpline

import bayes_shm as bs
from bayes_shm.features import shapes
from bayes_shm.simulate import Crack, cracked_beam_shapes

C4 = (105 * np.sqrt(np.pi / 2)) ** -0.5
EVEN = np.linspace(0, 1, 201)
UNEVEN = np.sort(np.r_[0, 1, np.linspace(0.01, 0.99, 150) + np.random.default_rng(0).uniform(-0.002, 0.002, 150)])


def identified(values, frequencies, channels="abcdefgh"):
    return xr.Dataset(
        {"shape": (("mode", "channel"), values), "frequency": ("mode", frequencies)}, {"channel": list(channels)}
    )


class TestComparison:
    healthy = np.sin(np.pi * np.outer([1, 2, 3], np.arange(1, 9) / 9))

    def test_modes_are_paired_whatever_their_order_phase_and_channel_order(self):
        now = identified(self.healthy[[2, 0], ::-1] * [[2j], [-0.5]], [27.0, 9.5], "hgfedcba")
        result = shapes.compare_modes(now, identified(self.healthy, [10.0, 20.0, 30.0]))
        assert result["reference_mode"].values.tolist() == [2, 0]
        np.testing.assert_allclose(result["frequency_shift"], [-0.1, -0.05])
        np.testing.assert_allclose(result["mac"], 1)

    def test_alignment_undoes_sign_and_scale_around_a_missing_point(self):
        now = self.healthy[::-1] * [[-3], [1e-6], [2]]
        now[0, 2] = np.nan
        both = shapes.align(now, self.healthy)
        np.testing.assert_allclose(both["shape"], np.where(np.isnan(now), np.nan, self.healthy[::-1]), atol=1e-12)

    def test_a_mode_without_a_partner_is_announced(self):
        with pytest.warns(bs.DataWarning, match="'2' has no partner"):
            assert shapes.compare_modes(self.healthy, self.healthy[:2]).sizes["mode"] == 2
        with pytest.raises(bs.InputError, match="channel '7'"):
            shapes.compare_modes(self.healthy, self.healthy[:, :7])

    def test_comac_matches_a_hand_calculation(self):
        before, after = np.array([[1, 1, 1, 1], [1, 1, -1, -1.0]]), np.array([[1, 1, 1, 1], [1, 1, -(2**0.5), 0]])
        np.testing.assert_allclose(shapes.comac(after, before), [1, 1, (1 + 2**0.5) ** 2 / 6, 0.5])
        with pytest.raises(bs.InputError, match="single mode"):
            shapes.comac(after[0], before[0])

    def test_curvature_of_a_parabola_is_exact_on_unsorted_gappy_points(self):
        x = np.array([0.3, 0.0, 0.9, 0.35, 1.0, 0.6])
        result = shapes.curvature(np.where(x == 0.35, np.nan, 4 * x**2 - x), x)
        np.testing.assert_allclose(result[0], [8, np.nan, 8, np.nan, np.nan, 8])

    def test_curvature_changes_most_at_the_crack(self):
        cracked, intact = (cracked_beam_shapes(c, snr_db=None) for c in (Crack(0.4, 0.03, 0.3), []))
        change = shapes.curvature_change(cracked, intact)
        assert float(change["position"][change.argmax("channel")]) == pytest.approx(0.4)


class TestLineTransform:
    @pytest.mark.parametrize("x", [EVEN, UNEVEN])
    def test_a_sine_has_its_closed_form(self, x):
        k, a = 20.0, 0.04
        values = np.where(np.arange(len(x)) == 70, np.nan, np.sin(k * x))
        got = shapes.wavelet_transform(values, x, scales=a)["coefficient"].sel(position=slice(0.2, 0.8)).squeeze()
        height = C4 * np.sqrt(np.pi * a) * (k * a) ** 4 * np.exp(-((k * a) ** 2) / 4)
        np.testing.assert_allclose(got, height * np.sin(k * got["position"]), atol=5e-3 * height)

    def test_a_cubic_leaves_nothing_even_at_the_ends(self):
        assert np.abs(shapes.wavelet_transform(UNEVEN**3 - UNEVEN, UNEVEN)["coefficient"]).max() < 1e-12

    def test_it_agrees_with_pywavelets(self):
        x, step = np.arange(30.0), 0.01
        values = np.random.default_rng(1).normal(size=30)
        fine = np.arange(-1000, 3901) * step
        # PyWavelets differences a running integral, which puts its result half a sample early.
        theirs = pywt.cwt(CubicSpline(x, values)(fine + step / 2), [80, 150], "gaus4", precision=20)[0] * np.sqrt(step)
        ours = shapes.wavelet_transform(values, x, scales=[0.8, 1.5], points_per_interval=100)["coefficient"][0]
        np.testing.assert_allclose(ours, theirs[:, 1000:-1000], atol=2e-3 * np.abs(ours).max())

    def test_the_noise_covariance_is_that_of_simulated_noise(self):
        x = UNEVEN[::12]
        noise = np.random.default_rng(2).normal(0, 0.1, (1000, len(x)))
        transform = shapes.wavelet_transform(noise, x, scales=0.08, points_per_interval=1, noise=0.1).squeeze("scale")
        exact = shapes.wavelet_covariance(x, 0.08, 0.1, points_per_interval=1).values
        np.testing.assert_allclose(np.cov(transform["coefficient"].T), exact, atol=0.12 * exact.max())
        np.testing.assert_allclose(transform["coefficient_se"][0] ** 2, np.diag(exact))

    def test_every_form_of_input_gives_the_same_transform(self):
        x, values = EVEN[::25][:8], np.cos(7 * EVEN[::25][:8])
        expected = shapes.wavelet_transform(values, x)["coefficient"].values
        forms = [
            (pd.DataFrame({"span": x, "flap": values}).iloc[::-1], "span"),
            (pd.Series(values, pd.Index(x, name="position")), None),
            (xr.DataArray(values, {"position": x}), None),
            (values, pd.Series(x, np.arange(8)[::-1])),
            (pd.Series(values, list("abcdefgh")), pd.Series(x, list("abcdefgh"))[::-1]),
            (
                identified([np.r_[values, 5] * np.exp(0.7j) / 5], [1.0], "abcdefghi"),
                dict(zip("abcdefgh", x, strict=True)),
            ),
        ]
        for data, positions in forms:
            np.testing.assert_allclose(shapes.wavelet_transform(data, positions)["coefficient"], expected, atol=1e-12)

    @pytest.mark.parametrize(
        ("values", "positions", "message"),
        [
            (np.ones(6), None, "positions="),
            (np.ones((6, 2)), range(6), r"\(mode, channel\)"),
            (np.ones(6), [0, 1, 2, 2, 3, 4], "2 sensors at 2"),
            (np.ones(4), range(4), "at least 5"),
            (np.zeros(6), range(6), "other than zero"),
            ([1, 2, np.inf, 4, 5, 6], range(6), "infinite"),
            (np.ones((2, 2, 6)), range(6), "one record"),
            (np.ones(6), {9: 0.0}, "channel in positions"),
        ],
    )
    def test_bad_input_is_named(self, values, positions, message):
        with pytest.raises(bs.InputError, match=message):
            shapes.wavelet_transform(values, positions)


class TestSizing:
    def test_two_debonds_are_measured_from_their_peaks(self):
        bumps = sum(np.sin(np.pi * np.clip((EVEN - a) / (b - a), 0, 1)) * (b - a) for a, b in [(0.2, 0.3), (0.6, 0.75)])
        found = shapes.crack_lengths(shapes.wavelet_transform(EVEN**2 + 0.01 * bumps, EVEN), max_length=0.2)
        np.testing.assert_allclose(found[["start", "end", "length"]], [[0.2, 0.3, 0.1], [0.6, 0.75, 0.15]], atol=0.002)

    @pytest.mark.parametrize(("power", "factor"), [(1, 2 * C4), (2, 2 * C4 * np.sqrt(2 / np.e))])
    def test_jumps_in_slope_and_curvature_have_their_exponents_and_factors(self, power, factor):
        transform = shapes.wavelet_transform(np.maximum(EVEN - 0.5, 0) ** power, EVEN, scales=[0.04, 0.06, 0.08])
        assert shapes.holder_exponent(transform, 0.5)["exponent"].item() == pytest.approx(power, abs=0.02)
        fixed = shapes.holder_exponent(transform, 0.5, exponent=power)
        assert fixed["intensity_factor"].item() == pytest.approx(factor, rel=0.01)

    def test_depth_is_read_from_a_calibration(self):
        def transform(depth):
            table = cracked_beam_shapes(Crack(0.3, 0.004, 1 - (1 - depth) ** 3), positions=80, n_modes=1, snr_db=None)
            return shapes.wavelet_transform(table, scales=[0.025, 0.035, 0.05])

        with pytest.warns(bs.DataWarning, match="'0.002' was left out"):
            calibration = shapes.calibrate_depth({d: transform(d) for d in (0.002, 0.2, 0.4, 0.6, 0.8)}, 0.3)
        assert calibration.depth(transform(0.5)) == pytest.approx(0.5, abs=0.01)
        with pytest.warns(bs.DataWarning, match="deeper than 0.8"):
            assert np.isnan(calibration.depth(transform(0.9)))


class TestSurfaceTransform:
    @pytest.mark.parametrize("angle", [0, 30, 90])
    def test_a_plane_wave_has_its_closed_form(self, angle):
        y, k, a = EVEN[::2], np.array([50.0, 25.0]), 0.08
        wave = np.cos(k[0] * UNEVEN + k[1] * y[:, None])
        got = shapes.morlet_transform(wave, UNEVEN, y, scales=a, angles=angle).sel(x=0.5, y=0.5, method="nearest")
        direction = 6 * np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
        assert got.item() == pytest.approx(np.pi * a * np.exp(-np.sum((a * k - direction) ** 2) / 2), rel=0.01)

    def test_a_crack_shows_across_its_direction_despite_missing_points(self):
        x, y = np.linspace(0, 2, 81), np.linspace(0, 1, 41)
        kink = 0.01 * np.abs(x - 1.2) * np.exp(-(((y[:, None] - 0.4) / 0.1) ** 2))
        surface = xr.DataArray(x**2 * (1 + 0.3 * y[:, None]) + kink, {"y": y, "x": x})
        surface[30, 10], surface[:, 20] = np.nan, np.nan
        with pytest.warns(bs.DataWarning, match="42 missing"):
            across = shapes.morlet_transform(surface.T).sel(angle=0).squeeze()
        peak = across[across.argmax(["x", "y"])]
        assert (peak["x"].item(), peak["y"].item()) == pytest.approx((1.2, 0.4))

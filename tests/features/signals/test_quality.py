import numpy as np
import pytest

from bayes_shm import InputError, features, simulate

BLADE = simulate.Blade(sensors=(1.0, 1.7, 2.36))
SOUND = BLADE.ambient(sampling_rate=256, n_samples=4000, random_seed=1).to_numpy()[0]
STEPS = np.arange(4000)
NOISE = np.random.default_rng(0).normal(size=4000)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("flag", "fault"),
    [
        ("dead", lambda x: np.full_like(x, 0.1)),
        ("dead", lambda x: np.sign(NOISE)),
        ("dead", lambda x: 1e-4 * NOISE),
        ("clipped", lambda x: np.minimum(x, 2 * x.std())),
        ("spiking", lambda x: x + 15 * x.std() * (STEPS == 1234)),
        ("spiking", lambda x: x - 15 * x.std() * (STEPS % 200 == 7)),
        ("gappy", lambda x: np.where(STEPS == 10, np.nan, x)),
        ("gappy", lambda x: np.where(STEPS == 10, np.inf, x)),
        ("gappy", lambda x: np.where(np.abs(STEPS - 900) < 50, 0, x)),
        ("gappy", lambda x: np.where(STEPS > 3000, x[3000], x)),
    ],
)
def test_each_fault_raises_its_own_flag_on_its_own_channel(flag, fault, scale):
    signals = SOUND.copy()
    signals[:, 1] = fault(signals[:, 1])
    table = features.quality_flags(scale * signals).to_dataframe()
    assert list(table.stack()[lambda flags: flags].index) == [(1, flag), (1, "flagged")]


@pytest.mark.parametrize(
    "signals",
    [
        BLADE.ambient(100, random_seed=2),
        np.round(3 * BLADE.ambient(50, random_seed=3)),
        np.pad(BLADE.impact(20, noise=0.001, random_seed=4).to_numpy(), [(0, 0), (200, 0), (0, 0)]),
        SOUND * [1, 1e-6, 1],
        np.random.default_rng(5).normal(size=(50, 4000, 2)),
    ],
    ids=["ambient", "coarsely quantised", "impact after silence", "mixed units", "white noise"],
)
def test_sound_channels_are_not_flagged(signals):
    assert not features.quality_flags(signals)["flagged"].any()


def test_measured_records_are_not_flagged(measured_data):
    ambient = np.load(measured_data / "steel_frame" / "measurement_1.npy")
    with np.load(measured_data / "cfrp_coupon" / "L1S11_250kHz.npz") as coupon:
        waves = coupon["signal_sensor"][::12].swapaxes(1, 2)
    assert not any(features.quality_flags(signals)["flagged"].any() for signals in (ambient, waves))


def test_a_check_can_be_switched_off():
    clipped = np.minimum(SOUND, 1)
    assert features.quality_flags(clipped)["flagged"].all()
    assert not features.quality_flags(clipped, features.Quality(checks=["dead"]))["flagged"].any()
    with pytest.raises(InputError, match="Did you mean 'clipped'"):
        features.Quality(checks=["clip"])


@pytest.mark.parametrize("period", [8, 20, 25, 60.1, 97.3])
def test_a_pure_sine_is_not_clipped_though_its_peaks_are_equal(period):
    wave = np.cos(2 * np.pi * np.arange(6000) / period)
    assert not features.quality_flags(wave)["clipped"].item()
    assert period < 50 or features.quality_flags(np.minimum(wave, 0.9))["clipped"].item()

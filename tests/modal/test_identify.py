import numpy as np
import pytest
import xarray as xr

import bayes_shm as bs
from bayes_shm.modal import Selection, find_poles, identify, select_modes

RATE = 50
FREQUENCIES, DAMPING = np.array([1.5, 4.2, 6.9]), np.array([0.01, 0.02, 0.008])
SHAPES = np.sin(np.outer([0.5, 1.5, 2.5], np.arange(1, 5) * np.pi / 4))


def simulate(frequencies=FREQUENCIES, damping=DAMPING, shapes=SHAPES, *, seconds=300, noise=0.1, **options):
    return bs.simulate.modal_response(
        frequencies,
        damping,
        shapes,
        sampling_rate=RATE,
        n_samples=RATE * seconds,
        noise=noise,
        random_seed=0,
        **options,
    )


@pytest.fixture(scope="module")
def record():
    return simulate()


@pytest.fixture(scope="module")
def modes(record):
    return identify(record, max_frequency=10)


@pytest.mark.parametrize("method", ["data", "covariance", "var"])
def test_each_method_recovers_the_modes(record, method):
    found = select_modes(find_poles(record, max_frequency=10, method=method))
    np.testing.assert_allclose(found.frequency, FREQUENCIES, rtol=0.005)
    np.testing.assert_allclose(found.damping, DAMPING, rtol=0.4)
    assert np.diag(bs.modal.mac(found["shape"], SHAPES)).min() > 0.99


@pytest.mark.parametrize("method", ["data", "covariance"])
def test_standard_errors_match_the_scatter_over_repeats(method):
    results = [identify(one, max_frequency=10, method=method, block_rows=15) for one in simulate(n_records=30)]
    found = xr.concat([one.drop_dims("pole") for one in results], "record", join="exact")
    for name, truth in [("frequency", FREQUENCIES), ("damping", DAMPING)]:
        z = ((found[name] - truth) / found[f"{name}_se"]).to_numpy()
        assert 0.75 < z.std() < 1.25
        assert abs(z.mean()) < 0.4
    truth = SHAPES[0] / SHAPES[0, -1]
    assert 0.5 < (abs(found["shape"][:, 0] - truth) ** 2).sum() / (found.shape_se[:, 0] ** 2).sum() < 2


def test_units_and_offsets_change_only_the_shapes(record, modes):
    units = np.array([1e-6, 1, 1e6, 30])
    scaled = identify((record.values + 100) * units, RATE, max_frequency=10)
    np.testing.assert_allclose(scaled.frequency, modes.frequency, rtol=1e-6)
    np.testing.assert_allclose(scaled.frequency_se, modes.frequency_se, rtol=1e-4)
    np.testing.assert_allclose(np.diag(bs.modal.mac(scaled["shape"] / units, modes["shape"])), 1)


@pytest.mark.parametrize(
    "case",
    [
        {"shapes": np.ones((3, 1))},
        {"seconds": 15},
        {"damping": 0.08},
        {"noise": 0},
        {"noise": 1},
        {"frequencies": np.array([4.0, 4.03, 6.9])},
        {"frequencies": np.array([0.15, 4.2, 6.9]), "shapes": SHAPES[:, 2:]},
        {"shapes": SHAPES * [1, 1, 1j, 1j]},
    ],
    ids=["one channel", "short", "heavy", "clean", "noisy", "close", "wide", "mixed sensors"],
)
def test_the_defaults_suit_awkward_records(case):
    found = identify(simulate(**case), max_frequency=10)
    assert found.sizes["mode"] == 3
    assert (abs(found.frequency - case.get("frequencies", FREQUENCIES)) < 4 * found.frequency_se).all()
    assert not found.harmonic.any()


def test_modes_outside_the_band_neither_show_nor_fold_back():
    record = simulate([1.5, 4.2, 10.8, 17.0], 0.005, np.vstack([SHAPES, [30, -30, 30, 5]]), noise=0)
    np.testing.assert_allclose(identify(record, min_frequency=2, max_frequency=10).frequency, [4.2], rtol=0.005)


@pytest.mark.parametrize("channels", [1, 4])
@pytest.mark.parametrize("kind", ["white", "gusts", "walk"])
def test_noise_has_no_modes(kind, channels):
    rng = np.random.default_rng(0)
    white = rng.standard_normal((4000, channels))
    signals = {
        "white": white,
        "gusts": white * np.exp(rng.normal(size=(10, 1))).repeat(400, 0),
        "walk": white.cumsum(0),
    }
    found = identify(signals[kind], RATE)
    assert found["shape"].shape == (0, channels)


def test_silence_has_no_modes_and_dead_channels_are_named(record, modes):
    with pytest.warns(bs.DataWarning, match="constant"):
        assert identify(np.zeros((2000, 3)), RATE)["shape"].shape == (0, 3)
    with pytest.warns(bs.DataWarning, match="'4', '5'"):
        found = identify(np.column_stack([record, np.full(len(record), 9.81), record.time]), RATE, max_frequency=10)
    np.testing.assert_allclose(found.frequency, modes.frequency)
    assert (found["shape"][:, 4:] == 0).all()


@pytest.mark.parametrize("method", [identify, find_poles, bs.modal.fdd])
def test_a_wholly_missing_channel_is_named_and_changes_nothing_else(record, method):
    values = np.insert(record.to_numpy(), 1, np.nan, axis=1)
    with pytest.warns(bs.DataWarning, match="no samples.*'1'") as warned:
        found = method(values, RATE, max_frequency=10)
    expected = method(record, max_frequency=10)
    assert len(warned) == 1
    np.testing.assert_allclose(found.frequency, expected.frequency)
    np.testing.assert_allclose(found["shape"], np.insert(expected["shape"].to_numpy(), 1, 0, axis=1), atol=1e-6)
    values[5, 1] = 1.0
    for gapped in (values, np.full_like(values, np.nan)):
        with pytest.raises(bs.InputError, match="missing"):
            method(gapped, RATE)


def test_every_pole_is_kept_with_its_fate(record, modes):
    assert modes.sizes["pole"] == find_poles(record, max_frequency=10).sizes["pole"]
    assert ((modes.pole_status == "selected") == (modes.pole_mode >= 0)).all()
    assert (modes.pole_damping[modes.pole_status == "high damping"] > 0.2).all()
    assert {"selected", "high damping", "out of band"} < set(modes.pole_status.values)
    strict = identify(record, max_frequency=10, selection=Selection(max_damping=0.014))
    np.testing.assert_allclose(strict.frequency, FREQUENCIES[[0, 2]], rtol=0.005)


def test_a_wandering_rotor_is_flagged_from_the_signal(record):
    phase = 2 * np.pi * np.cumsum(0.9 + 0.002 * np.sin(record.time.values / 20)) / RATE
    rotor = sum(0.7 * np.cos(k * phase[:, None] + k * np.arange(4)) for k in (1, 2, 3))
    found = identify(record + rotor, max_frequency=10)
    np.testing.assert_allclose(found.frequency[~found.harmonic], FREQUENCIES, rtol=0.005)
    assert set(np.round(found.frequency[found.harmonic].values / 0.9, 1)) == {1, 2, 3}


def test_a_lone_tone_is_flagged(record):
    found = identify(record + 0.5 * np.sin(2 * np.pi * 5.5 * record.time), max_frequency=10)
    np.testing.assert_allclose(found.frequency[found.harmonic], [5.5], rtol=1e-3)


def test_a_given_speed_flags_only_sharp_multiples():
    record = simulate([2.1, 4.2, 6.9], [0.003, 0.03, 0.003])
    assert identify(record, max_frequency=10, rotor_frequency=0.7).harmonic.values.tolist() == [True, False, False]


def test_the_modes_of_a_cable_are_not_harmonics():
    found = identify(simulate([2.0, 4.0, 6.0], 0.002), max_frequency=10)
    assert found.harmonic.values.tolist() == [False] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_frequency": 30}, "Nyquist"),
        ({"min_frequency": 12, "max_frequency": 10}, "below max_frequency"),
        ({"max_frequency": 0.05}, "too few"),
        ({"method": "cov"}, "covariance"),
        ({"block_rows": 5000}, "too many"),
        ({"block_rows": 10, "orders": range(2, 61, 2)}, "at most 36"),
        ({"orders": 40}, "at least three"),
        ({"selection": {"min_mac": 0.8}}, "must be a Selection"),
        ({"rotor_frequency": -1}, "rotor_frequency"),
    ],
)
def test_bad_arguments_are_refused(record, options, message):
    with pytest.raises(bs.InputError, match=message):
        identify(record, **options)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_steel_frame_gives_the_published_modes(measured_data, number):
    signals = np.load(measured_data / "steel_frame" / f"measurement_{number}.npy")[:, :5]
    published = [1.228, 1.436, 2.100, 4.018, 4.770, 6.682, 7.616, 9.665, 12.166, 12.598, 13.854]
    found = identify(signals, sampling_rate=256, max_frequency=15)
    np.testing.assert_allclose(found.frequency, published, rtol=0.01)
    assert not found.harmonic.any()


def test_the_offshore_turbine_has_a_tower_mode_and_harmonics(measured_data):
    recording = bs.read_recording(measured_data / "logger_files" / "good_tdms_1.tdms")
    found = identify(recording, max_frequency=5)
    assert list(found.channel.values) == list(recording.channel.values)
    assert abs(found.frequency[~found.harmonic] - 0.37).min() < 0.01
    for k in range(1, 7):
        assert found.harmonic[abs(found.frequency - 0.803 * k).argmin("mode")]


def test_decimation_does_not_bias_a_mode_near_the_top_of_the_band():
    shifts = []
    for record in simulate([1.5, 4.2, 9.4], 0.012, seconds=900, noise=0.2, n_records=8):
        narrow, wide = identify(record, max_frequency=10), identify(record, block_rows=20)
        shifts.append((narrow.frequency[-1] - wide.frequency[-1]) / narrow.frequency_se[-1])
    assert abs(np.mean(shifts)) < 0.6

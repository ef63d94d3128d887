"""Calibrating an intact structure to measured modes."""

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.models.updating._calibration import _Misfit
from bayes_shm.models.updating._data import tabulate

FRAME = bs.Structure.shear_frame([2, 2, 1], [5, 4, 3])
AT = np.linspace(0.125, 1, 8)
UNIFORM = bs.Structure.beam(1, ("clamped", "free"), n_parts=12)
TAPERED = bs.Structure.beam(1, ("clamped", "free"), bending_stiffness=900 * np.linspace(1.5, 0.5, 12), n_parts=12)


def test_the_storeys_of_a_frame_are_recovered_in_absolute_units(tmp_path):
    truth = bs.Structure.shear_frame([2, 2, 1], [6000, 3200, 3300]).modes(3)
    calibrated = FRAME.calibrate(truth, frequency_error=1e-3, shape_error=1e-3)
    assert calibrated.stiffness_factors.tolist() == pytest.approx([1200, 800, 1100], rel=1e-3)
    np.testing.assert_allclose(calibrated.modes(3)["frequency"], truth["frequency"], rtol=1e-4)
    assert FRAME.stiffness_factors.tolist() == [1, 1, 1]
    assert calibrated.calibrate(truth).stiffness_factors.tolist() == pytest.approx([1200, 800, 1100], rel=1e-3)
    (tmp_path / "spec.toml").write_text(bs.ModelUpdating(structure=calibrated).to_toml())
    assert bs.load_spec(tmp_path / "spec.toml").structure == calibrated != FRAME


def test_a_calibrated_beam_predicts_a_mode_that_was_not_measured_and_the_effect_of_damage():
    calibrated, loss = UNIFORM.calibrate(TAPERED.modes(3, AT)), 0.3 * np.eye(12)[7]
    truth = TAPERED.modes(4)["frequency"]
    np.testing.assert_allclose(calibrated.modes(4)["frequency"], truth, rtol=0.015)
    true, before, after = (
        one.modes(3, stiffness_loss=loss)["frequency"] / one.modes(3)["frequency"] - 1
        for one in (TAPERED, UNIFORM, calibrated)
    )
    assert abs(after - true).max() < abs(before - true).max() / 3


def test_frequencies_alone_scale_all_of_a_model_of_matrices():
    stiffness = {"a": np.diag([1.0, 0]), "b": np.diag([0, 9.0])}
    structure = bs.Structure.from_matrices(np.eye(2), stiffness, rest=[[1, -1], [-1, 1]])
    measured = 7 * structure.modes(2)["frequency"].values
    calibrated = structure.calibrate(frequencies=measured[1:], model_modes=[2])
    np.testing.assert_allclose(calibrated.modes(2)["frequency"], measured)
    assert bs.Structure.from_plain(calibrated.to_plain()).modes(2).identical(calibrated.modes(2))


def test_the_derivatives_are_those_of_finite_differences():
    modes = TAPERED.modes(3, AT)
    misfit, at = _Misfit(UNIFORM, tabulate(UNIFORM, modes, modes), 0.01, 0.02), np.linspace(-0.2, 0.3, 12)
    differences = [(misfit(at + step)[0] - misfit(at - step)[0]) / 2e-4 for step in 1e-4 * np.eye(12)]
    np.testing.assert_allclose(misfit(at)[1], np.transpose(differences), atol=1e-3)


def test_calibration_finds_the_reinforcing_plate_of_the_measured_beam(measured_data):
    table = pd.read_csv(measured_data / "kyoto_beam" / "shapes.csv").rename(columns={"x_m": "position"})
    repeats = [rows.filter(regex="position|mode")[1:-1] for _, rows in table.query("state == 'rein'").groupby("repeat")]
    factors = bs.Structure.beam(5.4).calibrate(repeats).stiffness_factors
    assert 1.49 < (factors.argmax() + 0.5) * 5.4 / 24 < 2.54
    assert factors.max() > 1.3 * factors.median()


def test_a_model_that_cannot_be_right_is_reported():
    with pytest.warns(bs.DataWarning, match="still .* times its error"):
        bs.Structure.beam(1, n_parts=12).calibrate(UNIFORM.modes(3, AT[:-1]), stiffness_sd=0.05)
    with pytest.warns(bs.DataWarning, match="times stiffness_sd"):
        FRAME.calibrate(bs.Structure.shear_frame([2, 2, 1], [5, 0.4, 3]).modes(3))
    with pytest.raises(bs.InputError, match="no mode 4"):
        FRAME.calibrate(frequencies=[1, 2, 3, 4])
    with pytest.raises(bs.InputError, match="Give the healthy"):
        FRAME.calibrate()

import numpy as np
import pandas as pd
import pytest

from bayes_shm.modal import Selection, identify
from bayes_shm.modal._splits import are_one
from bayes_shm.simulate import modal_response

SHAPES = np.array([[0.3, 0.6, 0.85, 1.0], [0.9, 0.8, -0.2, -1.0]])


def record(frequencies, shapes=SHAPES, damping=0.007, seed=1):
    return modal_response(frequencies, damping, shapes, sampling_rate=20, n_samples=12_000, random_seed=seed).values


def test_a_mode_that_shifts_during_the_record_is_one_mode_of_less_certain_frequency():
    moved = SHAPES + np.array([[0.15, -0.1, 0.1, -0.1], [0, 0, 0, 0]])
    signals = np.vstack([record([2.0, 6.5]), record([2.04, 6.5], moved, seed=2)])
    merged, split = identify(signals, 20), identify(signals, 20, selection=Selection(split_width=0))
    assert split.frequency.values == pytest.approx([2.0, 2.04, 6.5], rel=0.005)
    assert merged.sizes["mode"] == 2 and abs(merged.frequency[0] - 2.02) < 1.5 * merged.frequency_se[0] < 0.05
    assert (merged.pole_mode[merged.pole_status == "split"] == -1).sum() > 3


def test_a_true_close_pair_stays_apart():
    assert identify(record([2.0, 2.02]), 20).frequency.values == pytest.approx([2.0, 2.02], rel=0.004)


@pytest.mark.parametrize(
    ("gap", "damping", "channels", "one"),
    [
        (0.04, [0.04, 0.03], 1, True),
        (0.02, [0.005, 0.005], 2, False),
        (0.02, [0.005, 0.005], 3, True),
        (0.02, [0.002, 0.002], 3, False),
        (0.05, [0.01, 0.01], 3, False),
        (0.005, [0.02, 0.0005], 3, False),
    ],
)
def test_poles_of_one_shape_are_one_mode_if_their_peaks_overlap(gap, damping, channels, one):
    assert are_one(np.array([1, 1 + gap]), np.array(damping), np.ones((2, channels)), Selection())[0, 1] == one


@pytest.mark.parametrize(("size", "wander"), [(0.1, 0.0), (0.5, 0.002)])
def test_a_faint_or_wandering_line_is_flagged_without_multiples(size, wander):
    signals, time = record([2.0, 6.5], damping=0.01), np.arange(12_000) / 20
    phase = 2 * np.pi * 4.7 * np.cumsum(1 + wander * np.sin(time / 70)) / 20
    found = identify(signals + size * signals.std() * np.outer(np.sin(phase), [1, 0.5, 0.7, 0.2]), 20)
    assert found.harmonic.any() and (found.harmonic == (abs(found.frequency - 4.7) < 0.05)).all()


def test_the_slab_has_one_mode(measured_data):
    table = pd.read_csv(measured_data / "slab" / "smartphone.csv", index_col=False).iloc[2000:18384]
    found = identify(table.iloc[:, 3].to_numpy(), 425.08).frequency.values
    assert found[found < 30] == pytest.approx([17.9], rel=0.02)

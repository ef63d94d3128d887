"""Accuracy and calibration of unattended modal identification."""

import numpy as np
import pandas as pd
from _harness import Figures, measured_data
from scipy.optimize import linear_sum_assignment

import bayes_shm as bs

PUBLISHED = np.array([1.228, 1.436, 2.100, 4.018, 4.770, 6.682, 7.616, 9.665, 12.166, 12.598, 13.854])
KINDS = {
    "plain": "2-8 channels",
    "one": "one channel",
    "short": "60 cycles of the lowest mode",
    "heavy": "4-10 % damping",
    "close": "two pairs 0.3-3 % apart",
    "noisy": "noise as strong as the signal",
    "wide": "modes spanning 1:40",
    "many": "16 channels, 10 modes",
}


def compare(modes, frequency, damping, shapes):
    """A row for each true mode that was found, with its errors plain and in standard errors."""
    mac = bs.modal.mac(shapes, modes["shape"])
    distance = np.abs(modes.frequency.values / frequency[:, None] - 1) / (0.02 + damping[:, None])
    true, found = linear_sum_assignment(np.minimum(distance, 3) + 1 - mac)
    true, found = (part[distance[true, found] < 1] for part in (true, found))
    modes = modes.isel(mode=found)
    largest = np.abs(modes["shape"].values).argmax(axis=1, keepdims=True)
    shape_error = modes["shape"].values - shapes[true] / np.take_along_axis(shapes[true], largest, axis=1)
    return pd.DataFrame(
        {
            "mode": true,
            "error": modes.frequency.values / frequency[true] - 1,
            "z": (modes.frequency.values - frequency[true]) / modes.frequency_se.values,
            "damping": modes.damping.values,
            "damping_se": modes.damping_se.values,
            "damping_z": (modes.damping.values - damping[true]) / modes.damping_se.values,
            "mac": mac[true, found],
            "shape_square": (np.abs(shape_error) ** 2).sum(axis=1),
            "shape_variance": (modes.shape_se.values**2).sum(axis=1),
        }
    )


def covered(z):
    return (z.abs() < 1.96).mean()


def steel_frame():
    for number in (1, 2, 3):
        signals = np.load(measured_data() / "steel_frame" / f"measurement_{number}.npy")[:, :5]
        found = bs.modal.identify(signals, sampling_rate=256, max_frequency=15).frequency.values
        worst = np.abs(found[:, None] / PUBLISHED - 1).min(axis=0).max()
        figures.add(f"Steel frame, record {number}: modes; largest error", f"{len(found)}; {worst:.2%}")


def offshore_turbine():
    recording = bs.read_recording(measured_data() / "logger_files" / "good_tdms_1.tdms")
    modes = bs.modal.identify(recording, max_frequency=5)[["frequency", "damping", "harmonic"]].to_dataframe()
    tower = modes[~modes.harmonic & modes.frequency.between(0.35, 0.39)]
    text = "; ".join(f"{mode.frequency:.3f} Hz at {mode.damping:.1%}" for mode in tower.itertuples())
    figures.add("Offshore turbine to 5 Hz: tower modes", text)
    flagged = modes.frequency[modes.harmonic]
    multiples = [k for k in range(1, 7) if (abs(flagged / (0.803 * k) - 1) < 0.005).any()]
    figures.add("Multiples of 0.803 Hz flagged from the signal", multiples)
    figures.add("Other poles left unflagged", int((~modes.harmonic).sum()) - len(tower))


def repeats(count=100):
    frequency, damping = np.array([1.5, 4.2, 6.9, 9.4]), np.array([0.01, 0.015, 0.008, 0.012])
    shapes = np.sin(np.outer(np.arange(4) + 0.5, np.arange(1, 6) * np.pi / 5))
    records = bs.simulate.modal_response(
        frequency, damping, shapes, sampling_rate=50, n_samples=45_000, noise=0.2, n_records=count, random_seed=1
    )
    results = [bs.modal.identify(record, max_frequency=10) for record in records]
    rows = pd.concat([compare(modes, frequency, damping, shapes) for modes in results])
    exact = sum(modes.sizes["mode"] == 4 for modes in results)
    figures.add(f"Simulated, {count} records of 15 minutes, 20 % noise: records with just the 4 modes", exact)
    worst = rows.error.abs().max()
    figures.add("Largest frequency error", f"{worst:.2%}")
    figures.add("Least MAC", f"{rows.mac.min():.4f}")
    means = rows.groupby("mode").mean()
    bias = (means.damping - damping) / means.damping_se
    text = ", ".join(f"{value:+.2f}" for value in bias)
    figures.add("Bias of each mode's damping, in its standard errors", text)
    figures.add("Coverage of 95 % frequency intervals", f"{covered(rows.z):.1%}")
    figures.add("Coverage of 95 % damping intervals", f"{covered(rows.damping_z):.1%}")
    ratio = np.sqrt(rows.shape_square.sum() / rows.shape_variance.sum())
    figures.add("Shape error over its standard error, root mean square", f"{ratio:.2f}")


def random_structure(kind, rng):
    channels = {"one": 1, "many": 16}.get(kind) or rng.choice([2, 3, 4, 6, 8])
    count, span = 10 if kind == "many" else rng.integers(3, 7), 40 if kind == "wide" else rng.uniform(4, 15)
    frequency = np.geomspace(1, span, count) * span ** (rng.uniform(-0.2, 0.2, count) / count)
    if kind == "close":
        frequency = np.concatenate([frequency, frequency[[0, -1]] * rng.uniform(1.003, 1.03, 2)])
    size = len(frequency)
    damping = np.exp(rng.uniform(*np.log([0.04, 0.1] if kind == "heavy" else [0.003, 0.03]), size))
    shapes = rng.standard_normal((size, channels)) if channels > 1 else np.ones((size, 1))
    return frequency, damping, shapes * np.exp(rng.uniform(-1.5, 0, (size, 1)))


def varied(kind, rng, count):
    parts, total, reported = [], 0, 0
    for _ in range(count):
        truth = random_structure(kind, rng)
        top = truth[0].max() * rng.uniform(1.1, 1.6)
        rate, seconds = top * rng.choice([2.5, 4, 8]), {"short": 60, "wide": 200}.get(kind) or rng.choice([300, 1000])
        noise = 1.0 if kind == "noisy" else rng.choice([0.01, 0.1, 0.3])
        record = bs.simulate.modal_response(
            *truth, sampling_rate=rate, n_samples=int(rate * seconds), noise=noise, random_seed=rng
        )
        modes = bs.modal.identify(record, max_frequency=top)
        parts.append(compare(modes, *truth))
        total, reported = total + len(truth[0]), reported + modes.sizes["mode"]
    rows = pd.concat(parts)
    shares = [(rows.error.abs() < 0.005).mean(), (rows.mac > 0.99).mean(), covered(rows.z), covered(rows.damping_z)]
    return [KINDS[kind], f"{len(rows)} of {total}", reported - len(rows), *(f"{share:.0%}" for share in shares)]


def false_findings(rng, count=60):
    noise = [rng.standard_normal((4000, 1 + k % 4)) for k in range(count)]
    gusts = [record * np.exp(rng.standard_normal(10)).repeat(400)[:, None] for record in noise]
    for name, records in [("white noise", noise), ("noise in gusts", gusts)]:
        wrong = sum(bs.modal.identify(record, 50).sizes["mode"] > 0 for record in records)
        figures.add(f"Records of {name} that give a mode", f"{wrong} of {count}")
    for seconds in (100, 300):
        cable = 1.1 * np.arange(1, 6), 0.002, np.sin(np.outer(np.arange(1, 6), [0.3, 0.7]))
        records = bs.simulate.modal_response(
            *cable, sampling_rate=20, n_samples=20 * seconds, n_records=count, random_seed=rng
        )
        wrong = sum(bool(bs.modal.identify(record).harmonic.any()) for record in records)
        figures.add(f"Records of a taut cable (1.1 Hz, 0.2 %, {seconds} s) flagged as harmonic", f"{wrong} of {count}")


figures = Figures(
    __file__,
    "Identifying modes",
    """`identify` gets only the sampling rate and `max_frequency`. The frame's authors list 11 modes; the offshore
    turbine has six rotor harmonics. Both were in view while the method and its limits were developed.""",
    page="results",
    headlines=["Steel frame", "Multiples", "Other poles"],
)
steel_frame()
offshore_turbine()
figures.section(
    "Modal identification on simulated records",
    """`identify` gets only the sampling rate and `max_frequency`. Simulated cables were in view when the limits for
    harmonics were set.""",
    headlines=["Simulated, 100", "Coverage", ".*taut cable.*100 s", "two pairs"],
)
repeats()
generator = np.random.default_rng(2024)
false_findings(generator)
figures.table(
    ["Structures", "Modes found", "False", "Within 0.5 %", "MAC above 0.99", "Frequency in 95 %", "Damping in 95 %"],
    [varied(kind, generator, {"many": 10, "wide": 15}.get(kind, 30)) for kind in KINDS],
)
figures.save()

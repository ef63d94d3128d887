"""Split modes, steady lines, and frequency-domain decomposition and merged set-ups beside pyOMA2."""

import logging
import os

os.environ["TQDM_DISABLE"] = "1"

import numpy as np
import pandas as pd
import xarray as xr
from _harness import Figures, measured_data
from pyoma2.functions import fdd as peer
from pyoma2.functions.gen import merge_mode_shapes
from scipy.signal import lfilter

import bayes_shm as bs
from bayes_shm.modal._splits import are_one

RECORDS, SEGMENT = 30, 4096
APART = bs.modal.Selection(split_width=0)
SHAPES = [[0.3, 0.6, 0.85, 1.0], [0.9, 0.8, -0.2, -1.0]]


def slab():
    table = pd.read_csv(measured_data() / "slab" / "smartphone.csv", index_col=False).iloc[2000:18384]
    vertical, rate = table.iloc[:, 3].to_numpy(), 1 / np.diff(table.iloc[:, 0]).mean()
    merged, split = (bs.modal.identify(vertical, rate, selection=limits).frequency.values for limits in (None, APART))
    merged, split = merged[merged < 30], split[split < 30]
    text = f"{merged.round(2).tolist()}; {split.round(2).tolist()}"
    figures.add("Slab, modes under 30 Hz; with `split_width=0`", text)


def tower():
    """The rule on the poles that the tower's own software reported."""
    poles, counts = xr.load_dataset(measured_data() / "tower" / "modal_accel.nc"), np.zeros(2, int)
    lost = []
    for frequency, damping, shapes in zip(
        *(poles[name].values for name in ("frequencies", "damping", "modeshapes")), strict=True
    ):
        found, read = ~np.isnan(frequency), ~np.isnan(shapes).all(axis=0)
        for centre in (0.353, 0.623, 1.31, 2.05, 3.32):
            if (near := found & (np.abs(frequency / centre - 1) < 0.03)).sum() > 1:
                same = are_one(frequency[near], damping[near] / 100, shapes[near][:, read], bs.modal.Selection())
                counts += 1, not same.all()
                if same.all():
                    lost.append(bs.modal.mac(shapes[near][:, read]).min())
    figures.add("Tower: sightings of its five close pairs that stay at least two modes", f"{counts[1]} of {counts[0]}")
    figures.add("Median MAC between the poles of the others", f"{np.median(lost):.3f}")


def softening(rng):
    """A building whose first frequency steps by 2 % half-way through the record, with a slight change of shape."""
    counts = np.zeros(2, int)
    for _ in range(RECORDS):
        halves = [
            bs.simulate.modal_response(
                [first, 6.5],
                0.007,
                [SHAPES[0] + rng.normal(0, 0.07, 4), SHAPES[1]],
                sampling_rate=20,
                n_samples=12_000,
                random_seed=rng,
            )
            for first in (2.0, 2.04)
        ]
        found = (bs.modal.identify(np.vstack(halves), 20, selection=limits).frequency for limits in (None, APART))
        counts += [int((frequency < 3).sum() > 1) for frequency in found]
    figures.add(
        f"Simulated mode that shifts by 2 %: split, of {RECORDS}; with `split_width=0`", f"{counts[0]}; {counts[1]}"
    )


def lines(rng):
    decay = np.exp(-1 / 3000)  # the speed wanders over about a minute
    for size, wander in [(0.1, 0.0), (0.1, 0.001), (0.5, 0.003)]:
        flagged = wrong = 0
        for _ in range(RECORDS):
            record = bs.simulate.modal_response(
                [2, 7], 0.01, SHAPES, sampling_rate=50, n_samples=15_000, random_seed=rng
            )
            speed = 5.5 * (1 + wander * lfilter([np.sqrt(1 - decay**2)], [1, -decay], rng.normal(size=15_000)))
            line = size * float(record.std()) * np.outer(np.sin(2 * np.pi * speed.cumsum() / 50), [1, 0.5, 0.7, 0.2])
            modes = bs.modal.identify(record + line, 50, max_frequency=10)
            near = abs(modes.frequency / 5.5 - 1) < 0.02
            flagged, wrong = flagged + int((modes.harmonic & near).any()), wrong + int((modes.harmonic & ~near).sum())
        label = (
            f"Simulated lone line, {size:.0%} of the signal, speed wandering by {wander:.1%}: flagged; modes flagged"
        )
        figures.add(label, f"{flagged} of {RECORDS}; {wrong}")


def steel_frame():
    records = [np.load(measured_data() / "steel_frame" / f"measurement_{k}.npy")[:, :5] for k in (1, 2, 3)]
    setups = [bs.modal.identify(record, 256, max_frequency=15) for record in records]
    record, by_ssi = records[0] - records[0].mean(axis=0), setups[0].frequency.values
    ours = bs.modal.fdd(record, 256, min_frequency=1, max_frequency=15, n_per_segment=SEGMENT)
    at, spectra = peer.SD_est(record.T, record.T, 1 / 256, SEGMENT, method="per")
    values, vectors = peer.SD_svalsvec(spectra)
    error = np.abs(ours["singular_value"][:, 0] / np.interp(ours["line"], at, values[0, 0] ** 2) - 1).max()
    figures.add("Steel frame, first singular value against pyOMA2: largest relative error", f"{float(error):.1g}")
    nearest = np.abs(ours.frequency.values[:, None] / by_ssi - 1)
    found = (nearest.min(axis=0) < 0.01).sum()
    figures.add("Peaks that `fdd` picks; the 11 modes among them, within 1 %", f"{len(nearest)}; {found}")
    picked = bs.modal.fdd(record, 256, max_frequency=15, n_per_segment=SEGMENT, frequencies=by_ssi)
    frequency, shapes = peer.FDD_mpe(values, vectors, at, by_ssi, DF=0.1)
    gap, likeness = (
        np.abs(picked.frequency.values - frequency).max(),
        bs.modal.mac(picked["shape"], shapes.T).diagonal(),
    )
    text = f"{gap * SEGMENT / 256:.1f} lines; {likeness.min():.4f}"
    figures.add("The 11 modes against pyOMA2's FDD: largest gap; least MAC", text)

    merged = bs.modal.merge_setups(setups, references=[3, 4])
    # pyOMA2 keeps the real part of its scale factor, so it is given shapes whose references are in phase.
    given = [modes["shape"].values for modes in setups]
    turned = [shapes * np.exp(1j * np.angle(np.vecdot(shapes[:, 3:], given[0][:, 3:])))[:, None] for shapes in given]
    theirs = merge_mode_shapes([shapes.T for shapes in turned], [[3, 4]] * 3)
    least = bs.modal.mac(merged["shape"], theirs.T).diagonal().min()
    text = f"{merged.sizes['mode']}; {merged.sizes['channel']}; {least:.4f}"
    figures.add("Three set-ups merged: modes; channels; least MAC with pyOMA2", text)


logging.disable(logging.INFO)
figures = Figures(
    __file__,
    "Close modes, and agreement with pyOMA2",
    """The slab, whose author picks one mode near 17.9 Hz, was in view when the rule for split modes was set.""",
    page="results",
    headlines=["Slab", "Tower", "Peaks", "Three set-ups"],
)
slab()
tower()
steel_frame()
figures.section(
    "Split modes and steady lines",
    """Simulated lines and cables were in view when the rule for steady lines was set.""",
    headlines=["Simulated mode", r".*wandering by 0\.1"],
)
generator = np.random.default_rng(2025)
softening(generator)
lines(generator)
figures.save()

"""POD against the handbook's examples, and how often a90/95 covers the true a90 in simulation."""

import sys
import warnings

import numpy as np
import pandas as pd
from _harness import Figures, measured_data
from scipy import optimize, stats

import bayes_shm as bs

STUDIES = int(sys.argv[1]) if len(sys.argv) > 1 else 120
SEEDED = {"random_seed": 1, "progressbar": False}
SHORT = {"chains": 1, "tune": 200, "draws": 600, "progressbar": False}
SIZES = ("a50", "a90", "a90_95")


def read(number):
    return bs.read_table(next((measured_data() / "pod").glob(f"EXAMPLE {number} *.csv")))


def handbook_examples(figures):
    signal = bs.SignalPOD(decision=200, floor=50, ceiling=1375)
    linear, logarithmic = bs.HitMissPOD(log_size=False), bs.HitMissPOD()
    repeats = read(2).melt(["ID", "size"], value_name="signal")
    cases = [  # name, model, trials, columns, printed figures
        ("1", signal, read(1), {"size": "size", "signal": "Test B"}, ("8.8", "12.69", "13.68")),
        (
            "2",
            signal.replace(ceiling=1300),
            repeats,
            {"size": "size", "signal": "signal", "flaw": "ID"},
            ("9.112", "12.69", "13.6"),
        ),
        ("3", linear, read(3), {"size": "length.inch", "hit": "hit.miss"}, ("0.1156", "0.1709", "0.1974")),
        ("3, log size", logarithmic, read(3), {"size": "length.inch", "hit": "hit.miss"}, ("", "", "0.2106")),
        ("6, pooled", logarithmic, read(6), {"size": "size.mils", "hit": "hit.miss"}, ("", "", "132")),
    ]
    rows = []
    for name, spec, trials, columns, printed in cases:
        classical, bayesian = spec.handbook(trials, **columns), spec.fit(trials, **columns, **SEEDED).summary()
        for size, text in zip(SIZES, printed, strict=True):
            if text:
                ours = f"{bayesian[size]:.4g} ({100 * (bayesian[size] / float(text) - 1):+.1f} %)"
                rows.append([f"Example {name}, {size.replace('_', '/')}", text, f"{classical[size]:.5g}", ours])
    figures.table(["Size", "Printed", "Handbook mode", "Bayesian"], rows)


def disks(figures):
    trials, columns = read(6), {"size": "size.mils", "hit": "hit.miss"}
    fit = bs.HitMissPOD().fit(trials, **columns, group="FACTOR", **SEEDED)
    pooled = bs.HitMissPOD().fit(trials, **columns, **SEEDED).summary()
    a50 = np.array([fit.size_at(0.5, group=disk).to_numpy().ravel() for disk in fit.groups["FACTOR"]])
    hardest = np.bincount(a50.argmax(axis=0), minlength=len(a50)) / a50.shape[1]
    rows = [[disk, *row, f"{p:.2f}"] for (disk, row), p in zip(_formatted(fit.by_group()), hardest, strict=True)]
    others = {
        "All disks, pooled": pooled,
        "Population of disks": fit.summary(),
        "One new disk": fit.summary(new_group=True),
    }
    rows += [[name, *row, ""] for name, row in _formatted(pd.DataFrame(others).T)]
    figures.table(["Example 6 (mils)", "a50", "a90", "a90/95", "Probability of the largest a50"], rows)
    low, ratio, high = np.quantile(a50.max(axis=0) / a50.min(axis=0), [0.05, 0.5, 0.95])
    figures.add("Example 6, largest a50 over smallest, with 90 % interval", f"{ratio:.1f} ({low:.2f} to {high:.1f})")


def _formatted(table):
    return [(name, [f"{row[size]:.1f}" for size in SIZES]) for name, row in table.iterrows()]


def specimens(seed):
    return bs.simulate.inspection_trials(10, 8, specimen_sd=0.3, random_seed=seed)


def growing_cracks(seed):
    """Twelve specimens read at fifteen lengths, each with a straight line of its own."""
    rng, size = np.random.default_rng(seed), np.tile(np.linspace(0.5, 8, 15), 12)
    specimen = np.repeat(np.arange(12), 15)
    offset, gain = rng.normal(0, 0.15, 12)[specimen], rng.normal(0.5, 0.1, 12)[specimen]
    trials = pd.DataFrame(
        {"specimen": specimen, "size": size, "signal": offset + gain * size + rng.normal(0, 0.1, 180)}
    )
    trials.attrs["a90"] = optimize.brentq(
        lambda a: stats.norm.sf(1, 0.5 * a, np.sqrt(0.15**2 + (0.1 * a) ** 2 + 0.1**2)) - 0.9, 1, 8
    )
    return trials


def coverage(figures):
    power = bs.SignalPOD(decision=1, log_signal=True)
    cases = [
        ("Signal, 10 specimens of 8 flaws", power, "signal", specimens, STUDIES),
        ("Hit/miss, 10 specimens of 8 flaws", bs.HitMissPOD(link="probit"), "hit", specimens, STUDIES),
        ("Signal, 12 growing cracks", bs.SignalPOD(decision=1, log_size=False), "signal", growing_cracks, STUDIES // 2),
    ]
    for name, spec, response, simulate, studies in cases:
        ratios = np.empty((studies, 2))
        for seed in range(studies):
            trials = simulate(seed)
            with warnings.catch_warnings():  # one short chain each, and bounds that may pass the sizes tested
                warnings.simplefilter("ignore", bs.SamplingWarning)
                warnings.simplefilter("ignore", bs.DataWarning)
                ours = spec.fit(trials, "size", response, group="specimen", random_seed=seed, **SHORT).summary()
                pooled = spec.handbook(trials, "size", response)
            ratios[seed] = np.array([ours["a90_95"], pooled["a90_95"]]) / trials.attrs["a90"]
        covered, typical = (ratios > 1).sum(axis=0), np.nanmedian(ratios, axis=0)
        found = [
            f"{n} of {studies} ({100 * n / studies:.1f} %); median {r:.2f} × a90"
            for n, r in zip(covered, typical, strict=True)
        ]
        figures.add(f"{name}: a90/95 above a90", found[0])
        figures.add(f"{name}: pooled handbook method", found[1])


if __name__ == "__main__":
    figures = Figures(
        __file__,
        "Probability of detection",
        """The examples of MIL-HDBK-1823A, appendix G, were in view when the priors were developed. For hits and misses
        (3 and 6) the handbook's bound is [stricter than 95 %](pod.md#handbook-figures).""",
        page="results",
        headlines=[r"Example \d, (pooled, )?a90/95"],
    )
    handbook_examples(figures)
    disks(figures)
    figures.section(
        "Coverage of a90/95",
        """Simulated specimens differ as much as readings do, or more. A right bound exceeds the true a90 in 95 % of
        studies.""",
        headlines=["Signal, 10", "Hit/miss.*a90/95"],
    )
    coverage(figures)
    figures.save()

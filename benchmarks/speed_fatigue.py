"""Counting beside pyLife, the memory of an archive, and the time to fit a curve."""

import tempfile
import warnings

import numpy as np
import pandas as pd
from _harness import Figures, added_megabytes, measured_data, processor_seconds, seconds
from pylife.stress.rainflow import FourPointDetector, LoopValueRecorder

import bayes_shm as bs

SAMPLES = 5_000_000


def quickest(call):
    return min(processor_seconds(call) for _ in range(9))


def counting(figures):
    strain = pd.read_csv(measured_data() / "owi_strain/strain.csv")["microstrain"].to_numpy()
    series = {
        "OWI-Lab's strain, repeated": np.resize(strain, SAMPLES),
        "White noise": np.random.default_rng(0).normal(size=SAMPLES),
        "Two slow sines": np.sin(np.arange(SAMPLES) / 9) + np.sin(np.arange(SAMPLES) / 31.7),
    }
    for name, values in series.items():
        ours = quickest(lambda values=values: bs.features.rainflow(values))
        theirs = quickest(lambda values=values: FourPointDetector(recorder=LoopValueRecorder()).process(values))
        figures.add(name, f"{1000 * ours:.0f} ms; pyLife {1000 * theirs:.0f} ms, {theirs / ours:.1f} times as long")


def archive(figures, count):
    rng, feature_set = np.random.default_rng(0), bs.features.FeatureSet([bs.features.Rainflow("MPa")])
    with tempfile.TemporaryDirectory() as folder:
        for start in pd.date_range("2024-01-01", periods=count, freq="h"):
            np.save(f"{folder}/{start:%Y%m%d_%H%M}.npy", rng.normal(0, 10, (180_000, 1)).astype("float32"))

        def run():
            options = {"reading": bs.batch.Reading(sampling_rate=50), "workers": 1, "progressbar": False}
            return bs.features.join_cycles(bs.batch.extract(folder, feature_set, **options).table)

        run()
        figures.add(f"Peak memory to count and join {count} hours at 50 Hz", f"{added_megabytes(run):.1f} MB")


def fitting(figures, limit):
    tests, spec = pd.read_csv(measured_data() / "sn_curves/laminate.csv"), bs.SNCurve(fatigue_limit=limit)

    def fit(seed):
        return spec.fit(tests, "stress_mpa", "cycles", "runout", random_seed=seed, progressbar=False)

    fit(0)
    elapsed = []
    spent = [processor_seconds(lambda seed=seed: elapsed.append(seconds(lambda: fit(seed)))) for seed in (1, 2, 3)]
    name = f"Warm fit of 125 tests, {'with' if limit else 'without'} a fatigue limit"
    figures.add(name, f"{max(spent):.1f} s of CPU, {max(elapsed):.1f} s elapsed")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.DataWarning)
    figures = Figures(
        __file__,
        "Speed of fatigue",
        """Counting is of five million samples, in processor time. The aim of twice pyLife's speed is missed.""",
        headlines=["OWI-Lab", "Two slow", "Warm fit.*with a"],
    )
    counting(figures)
    for count in (20, 200):
        archive(figures, count)
    for limit in (False, True):
        fitting(figures, limit)
    figures.save()

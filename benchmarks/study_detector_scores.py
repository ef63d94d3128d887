"""How often the intervals of the detector scores hold the truth, on simulated scores."""

import numpy as np
from _harness import Figures
from scipy.signal import lfilter
from scipy.special import ndtr

import bayes_shm as bs

STUDIES = 400


def scores(n, correlation, rng):
    gain = np.sqrt(1 - correlation**2)
    return lfilter([gain], [1, -correlation], rng.normal(size=n), zi=[correlation * rng.normal()])[0]


def roc_coverage(n, correlation, shift, block):
    rng = np.random.default_rng(n)
    truth = {
        "auc": ndtr(shift / 2**0.5),
        "youden": 2 * ndtr(shift / 2) - 1,
        "corner_distance": 2**0.5 * ndtr(-shift / 2),
    }
    held = []
    for _ in range(STUDIES):
        found = bs.analysis.roc(
            scores(n, correlation, rng), scores(n, correlation, rng) + shift, block=block, draws=200
        )
        held.append([found[f"{name}_lower"] <= value <= found[f"{name}_upper"] for name, value in truth.items()])
    return [f"{100 * share:.0f} %" for share in np.mean(held, axis=0)]


def share_held(results, truth):
    return f"{100 * np.mean([result['lower'] <= truth <= result['upper'] for result in results]):.0f} %"


if __name__ == "__main__":
    figures = Figures(
        __file__,
        "Detector scores",
        f"""Coverage of 95 % intervals over {STUDIES} simulated studies of normal scores.""",
        headlines=["20, ", "300, .*auto"],
    )
    cases = [(20, 0, 2, "auto"), (100, 0, 1.5, "auto"), (300, 0.8, 2, "auto"), (300, 0.8, 2, 1)]
    figures.table(
        ["Records in each class", "Lag-1 correlation", "Shift (sd)", "`block`", "AUC", "Youden", "Corner distance"],
        [[*case, *roc_coverage(*case)] for case in cases],
    )
    rng = np.random.default_rng(0)
    runs = [bs.analysis.average_run_length(rng.random((30, 150)) < 0.01) for _ in range(STUDIES)]
    figures.add("Average run length of 100, from 30 runs cut at 150 records", share_held(runs, 100))
    delays = [bs.analysis.detection_delay(rng.random((50, 200)) < 0.2, 0) for _ in range(STUDIES)]
    figures.add("Mean delay of 4, from 50 runs", share_held(delays, 4))
    figures.save()

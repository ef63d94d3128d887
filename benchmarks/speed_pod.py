"""How long a POD fit and a ROC curve take, beside statsmodels' and scikit-learn's point estimates."""

import functools

import numpy as np
import statsmodels.api as sm
from _harness import Figures, added_megabytes, seconds
from sklearn.metrics import roc_auc_score

import bayes_shm as bs

SEEDED = {"random_seed": 1, "progressbar": False}


def summarised(spec, trials, response, group, **sampling):
    return spec.fit(trials, "size", response, group=group, **SEEDED, **sampling).summary()


def logistic_regression(trials):
    return sm.GLM(trials["hit"], sm.add_constant(np.log(trials["size"])), sm.families.Binomial()).fit()


def pod(figures):
    cases = {
        "Hit/miss": (bs.HitMissPOD(), "hit", None),
        "Signal with an intercept and slope for each specimen": (
            bs.SignalPOD(decision=1, log_signal=True),
            "signal",
            "specimen",
        ),
    }
    for name, (spec, response, group) in cases.items():
        for n in (100, 1000):
            trials = bs.simulate.inspection_trials(10, n // 10, specimen_sd=0.2, random_seed=1)
            fit = functools.partial(summarised, spec, trials, response, group)
            if n == 100:
                fit()  # compiles the model, or loads it from the cache
            taken = seconds(fit)
            memory = f", {added_megabytes(fit):.0f} MB" if group is None else ""
            figures.add(f"{name}, {n:,} trials: fit and summary", f"{taken:.1f} s{memory}")
            if group is None:
                ours = seconds(functools.partial(spec.handbook, trials, "size", "hit"), 3)
                peer = seconds(functools.partial(logistic_regression, trials), 3)
                text = (
                    f"{1000 * ours:.0f} ms; statsmodels' GLM, with no bound, {1000 * peer:.0f} ms ({ours / peer:.1f} ×)"
                )
                figures.add(f"{name}, {n:,} trials: handbook mode", text)


def roc(figures):
    for n in (10_000, 100_000):
        scores = np.random.default_rng(0).normal([[0], [2]], size=(2, n))
        call = functools.partial(bs.analysis.roc, *scores)
        ours, peer = seconds(call), seconds(functools.partial(roc_auc_score, np.repeat([0, 1], n), scores.ravel()), 3)
        text = (
            f"{ours:.2f} s, {added_megabytes(call):.0f} MB; scikit-learn's AUC alone {peer:.3f} s ({ours / peer:.0f} ×)"
        )
        figures.add(f"ROC with 2,000 bootstrap draws, {n:,} scores in each class", text)


if __name__ == "__main__":
    figures = Figures(
        __file__,
        "Speed of POD fits and detector scores",
        """Simulated trials, already compiled.""",
        headlines=["(Hit/miss|Signal.*), 100 trials: fit"],
    )
    pod(figures)
    roc(figures)
    figures.save()

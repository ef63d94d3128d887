"""How often the POD checks flag a wrong curve and a true one, and what `order` does for growing cracks."""

import warnings

import numpy as np
import pandas as pd
from _harness import Figures, measured_data
from scipy import optimize, stats
from scipy.signal import lfilter
from scipy.special import expit

import bayes_shm as bs

STUDIES, CRACK_STUDIES = 300, 40
SHORT = {"chains": 1, "tune": 200, "draws": 300, "progressbar": False}
SIGNAL = bs.SignalPOD(decision=1, log_signal=True, floor=0.3)


def outcome(spec, trials, *columns):
    """Whether the handbook's figures come with a misfit, and whether they are left to certify an a90/95."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bound = spec.handbook(trials, *columns)["a90_95"]
    misfits = " ".join(str(item.message) for item in caught if "handbook's" not in str(item.message))
    return bool(misfits), bound <= trials[columns[0]].max() and "contradict" not in misfits


def hits(slope, ceiling):
    def simulate(rng):
        size = np.exp(rng.uniform(np.log(0.5), np.log(8), 400))
        return pd.DataFrame({"size": size, "y": rng.random(400) < ceiling * expit(slope * np.log(size / 2))})

    return bs.HitMissPOD(), simulate


def signals(n, bend=0.0, growth=0.0, lapses=0.0):
    def simulate(rng):
        x = rng.uniform(-1.4, 1.4, n)
        signal = np.exp(x + bend * x**2 + rng.normal(0, 0.3 * np.exp(growth * x))) * (rng.random(n) >= lapses)
        return pd.DataFrame({"size": 2 * np.exp(x), "y": signal})

    return SIGNAL, simulate


def checks(figures):
    cases = {  # the model and its simulator
        "400 hits and misses, slope 6": hits(6, 1),
        "The same, levelling off at 82 %": hits(6, 0.82),
        "400 hits and misses, slope 3": hits(3, 1),
        "The same, levelling off at 82 % only at the largest sizes": hits(3, 0.82),
        "400 signals": signals(400),
        "The same, 18 % of them lost": signals(400, lapses=0.18),
        "60 signals": signals(60),
        "The same, bent by −0.3 x²": signals(60, bend=-0.3),
        "The same, with scatter growing fivefold": signals(60, growth=0.575),
    }
    for name, (spec, simulate) in cases.items():
        rng = np.random.default_rng(2024)
        flagged, certified = np.mean([outcome(spec, simulate(rng), "size", "y") for _ in range(STUDIES)], axis=0)
        figures.add(f"{name}: flagged; a90/95 certified", f"{flagged:.1%}; {certified:.1%}")


def measured(figures):
    trials, columns = bs.read_table(measured_data() / "pod" / "ntiac_A9002-3-L.csv"), ("LENGTH", "NASA3.ET.seq2")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = bs.HitMissPOD().fit(trials, *columns, random_seed=1, **SHORT)
        reached = fit.summary()["a90_95_reached"]
    p_value = fit.check(quiet=True).table.loc["plateau", "p_value"]
    figures.add("NTIAC A9002(3)L: p-value of the plateau; a90/95 reached", f"{p_value:.1g}; {reached}")
    flagged, certified = outcome(bs.HitMissPOD(), trials, *columns)
    figures.add("The same by the handbook: flagged; certified", f"{flagged}; {certified}")


def growing_cracks(figures):
    """Six specimens read at twenty lengths, whose errors have a correlation of 0.8 from one length to the next."""
    size, specimen = np.tile(np.linspace(0.5, 8, 20), 6), np.repeat(np.arange(6), 20)
    a90 = optimize.brentq(lambda a: stats.norm.sf(1, 0.5 * a, np.hypot(0.05, 0.3)) - 0.9, 1, 8)
    spec, ratios = bs.SignalPOD(decision=1, log_size=False, varying_slope=False), {None: [], "size": []}
    for seed in range(CRACK_STUDIES):
        rng = np.random.default_rng(seed)
        errors = lfilter([0.6], [1, -0.8], rng.normal(size=(6, 20)), zi=0.8 * rng.normal(size=(6, 1)))[0].ravel()
        signal = 0.5 * size + rng.normal(0, 0.05, 6)[specimen] + 0.3 * errors
        trials = pd.DataFrame({"specimen": specimen, "size": size, "signal": signal})
        for order, found in ratios.items():
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                fit = spec.fit(trials, "size", "signal", group="specimen", order=order, random_seed=seed, **SHORT)
                found.append(fit.summary()["a90_95"] / a90)
    for order, found in ratios.items():
        text = f"{np.sum(np.array(found) > 1)} of {CRACK_STUDIES}; median {np.median(found):.2f} × a90"
        figures.add(f"Growing cracks with correlated errors, `order={order!r}`: a90/95 above a90", text)


if __name__ == "__main__":
    figures = Figures(
        __file__,
        "A POD curve that levels off",
        """The hits of these eddy-current trials level off below 90 %, so no a90/95 should be certified. They were in
        view when the checks were developed.""",
        page="results",
        headlines=["NTIAC"],
    )
    measured(figures)
    figures.section(
        "Checks of a POD curve",
        f"""Each row is of {STUDIES} simulated studies; "The same" adds a fault that should be flagged. The rule that a
        harmless bend raises no warning was added with the handbook's examples in view.""",
        headlines=[
            "400 hits and misses, slope 6",
            "The same, levelling off at 82 %:",
            "60 signals",
            "The same, (bent|with scatter)",
        ],
    )
    checks(figures)
    growing_cracks(figures)
    figures.save()

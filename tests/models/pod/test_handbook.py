import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import bayes_shm as bs
from tests.models.contract import QUICK

SIGNAL = bs.SignalPOD(decision=200, floor=50, ceiling=1375)
TRIALS = bs.simulate.inspection_trials(1, 120, scatter=0.5, random_seed=0)


@pytest.fixture
def example(measured_data):
    return lambda number: pd.read_csv(next((measured_data / "pod").glob(f"EXAMPLE {number} *.csv")))


def printed(figures):
    return [float(f"{size:.4g}") for size in figures.values()]


def test_the_handbooks_examples_come_out_to_the_printed_digits(example):
    assert printed(SIGNAL.handbook(example(1), "size", "Test B")) == [8.8, 12.69, 13.68]
    repeats = example(2).melt(["ID", "size"])
    assert printed(SIGNAL.replace(ceiling=1300).handbook(repeats, "size", "value", flaw="ID")) == [9.112, 12.69, 13.6]
    linear = bs.HitMissPOD(log_size=False)
    assert printed(linear.handbook(example(3), "length.inch", "hit.miss")) == [0.1156, 0.1709, 0.1974]
    assert printed(bs.HitMissPOD().handbook(example(3), "length.inch", "hit.miss"))[2] == 0.2106
    assert round(bs.HitMissPOD().handbook(example(6), "size.mils", "hit.miss")["a90_95"]) == 132


def test_the_posterior_agrees_with_examples_1_and_3(example):
    sampling = QUICK | {"draws": 300}
    fits = [
        SIGNAL.fit(example(1), "size", "Test B", **sampling),
        bs.HitMissPOD(log_size=False).fit(example(3), "length.inch", "hit.miss", **sampling),
    ]
    for fit in fits:
        for name, margin in {"a50": 0.04, "a90": 0.04, "a90_95": 0.08}.items():
            assert fit.summary()[name] == pytest.approx(fit.handbook()[name], rel=margin)


@pytest.mark.parametrize("link", ["Logit", "Probit", "CLogLog", "LogLog"])
def test_hit_miss_figures_match_statsmodels(link):
    function, x = getattr(sm.families.links, link)(), np.log(TRIALS["size"].to_numpy())
    family = sm.families.Binomial(function)
    best = sm.GLM(TRIALS["hit"], sm.add_constant(x), family).fit()
    figures = bs.HitMissPOD(link=link.lower()).handbook(TRIALS, "size", "hit")
    assert best.predict([[1, np.log(figures[name])] for name in ("a50", "a90")]) == pytest.approx([0.5, 0.9], abs=1e-4)
    through = sm.GLM(TRIALS["hit"], x - np.log(figures["a90_95"]), family, offset=function(np.full(len(x), 0.9))).fit()
    assert through.deviance - best.deviance == pytest.approx(3.841, abs=0.002)


def test_uncensored_signal_figures_match_the_closed_form():
    x, y, z = np.log(TRIALS["size"]), np.log(TRIALS["signal"]), stats.norm.ppf(0.9)
    slope, intercept = np.polyfit(x, y, 1)
    sd = np.std(y - intercept - slope * x)
    x90 = (z * sd - intercept) / slope
    error = sd / slope * np.sqrt((1 + (x90 - x.mean()) ** 2 / np.var(x) + z**2 / 2) / len(x))
    figures = bs.SignalPOD(decision=1, log_signal=True).handbook(TRIALS, "size", "signal")
    assert np.log([figures["a90"], figures["a90_95"]]) == pytest.approx([x90, x90 + 1.6449 * error], rel=1e-4)


def test_copies_of_a_reading_add_nothing_once_the_flaw_is_named():
    copies = pd.concat([TRIALS] * 3)
    for spec, response in [(bs.HitMissPOD(), "hit"), (bs.SignalPOD(decision=1, floor=0.4), "signal")]:
        once = spec.handbook(TRIALS, "size", response)
        assert spec.handbook(copies, "size", response, flaw="flaw") == pytest.approx(once, rel=1e-4)


@pytest.mark.parametrize(
    ("hits", "words"), [([0, 0, 1, 1], "do not overlap"), ([1, 1, 1, 1], "do not overlap"), ([1, 1, 0, 0], "frequent")]
)
def test_figures_that_do_not_exist_are_nan_with_a_reason(hits, words):
    with pytest.warns(bs.DataWarning, match=words):
        figures = bs.HitMissPOD().handbook(pd.DataFrame({"a": [1, 2, 3, 4], "hit": hits}), "a", "hit")
    assert np.isnan(list(figures.values())).all()

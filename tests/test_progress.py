"""Long work shows a progress bar on standard error that runs to its end, and is silent when asked to be."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_shm as bs

pytestmark = pytest.mark.filterwarnings("ignore::bayes_shm.DataWarning")
SHORT = {"draws": 30, "tune": 30, "chains": 1, "random_seed": 1}
SENSORS = ["sensor_1", "sensor_2"]


def sweep():
    table, exact = bs.simulate.monitoring_table(120, damaged_from=100, random_seed=1), "baseline-linear-exact"
    options = {"damaged": "damaged", "features": ["f1"], "conditions": ["temp"], "baseline": bs.load_spec(exact)}
    return lambda **shown: bs.analysis.classical.sweep(table[:80], table[80:], **options, **shown)


def rank_sensors():
    fit = bs.Severity().fit(campaign(), SENSORS, "debond_cm", progressbar=False, **SHORT)
    return lambda **shown: bs.analysis.rank_sensors(fit, **shown)


def sizing():
    arguments = bs.Severity(), campaign(), SENSORS, "debond_cm"
    return lambda **shown: bs.analysis.cross_validate_severity(*arguments, folds=2, **SHORT, **shown)


def inspections():
    tests = bs.simulate.crack_growth(5, 6, random_seed=1)
    fit = bs.Degradation().fit(tests, size="crack_mm", time="cycles", group="specimen", progressbar=False, **SHORT)
    options = {"limit": 25, "until": 90_000, "costs": {"inspection": 1, "repair": 10, "failure": 1000}}
    return lambda **shown: bs.analysis.plan_inspections(fit, lambda a: a / (a + 5), tests[:3], **options, **shown)


def fleet():
    tables = {name: bs.simulate.monitoring_table(40, random_seed=seed) for seed, name in enumerate("AB")}
    spec = bs.load_spec("baseline-linear-exact")
    return lambda **shown: bs.batch.fit_each(spec, tables, features=["f1"], conditions=["temp"], workers=1, **shown)


def extraction():
    return lambda **shown: bs.features.extract((record for record in hits()), **shown)


def references():
    return lambda **shown: bs.features.FeatureSet([bs.features.WaveformIndices()]).fit(hits(), **shown)


def search(function):
    table = bs.simulate.monitoring_table(60, damaged_from=40, random_seed=1)
    return lambda **shown: function(table[:40], table[40:], features=["f1", "f2"], folds=2, **shown)


def tracking():
    poles = pd.DataFrame({"record": range(12), "frequency": np.linspace(2, 2.01, 12)})
    return lambda **shown: bs.modal.track(poles, **shown)


def campaign():
    return bs.simulate.debond_campaign(dict.fromkeys(range(0, 121, 24), 4), n_sensors=2, random_seed=1)


def hits():
    return bs.simulate.Blade().impact(7, n_samples=256, random_seed=1)


@pytest.mark.parametrize(
    ("prepare", "bars"),
    [
        (sweep, ["Detectors 2/2"]),
        (rank_sensors, [r"Sensors (\d+)/\1 "]),
        (sizing, ["Sizing 4/4"]),
        (inspections, ["Plans 34/34", "Inspections 25/25"]),
        (fleet, ["Fits 2/2"]),
        (extraction, [r"Records 7/\?"]),
        (references, [r"Records 7/\?"]),
        (lambda: search(bs.features.forward_selection), ["Searches 3/3"]),
        (lambda: search(bs.features.projection_pursuit), ["Searches 3/3"]),
        (tracking, ["Learning, pass 1 12/12", "Learning, last pass 12/12", "Records 12/12"]),
    ],
)
def test_progress_is_shown_to_its_end_or_not_at_all(prepare, bars, capfd):
    work = prepare()
    capfd.readouterr()
    work(progressbar=False)
    assert capfd.readouterr() == ("", "")
    work(progressbar=True)
    out, err = capfd.readouterr()
    shown = re.sub(r"[ ━╸╺]+", " ", err)
    assert out == ""
    assert [bar for bar in bars if not re.search(bar, shown)] == [], shown


@pytest.mark.parametrize("shown", [True, False])
def test_a_detectors_pod_hands_the_choice_to_its_sampler(shown, monkeypatch):
    table = bs.simulate.monitoring_table(160, n_features=1, response="linear", random_seed=1)
    fit = bs.load_spec("baseline-linear-exact").fit(table[:100], ["f1"], ["temp"], progressbar=False)
    monkeypatch.setattr(bs.HitMissPOD, "fit", lambda *_, **options: options)
    assert (
        bs.analysis.detector_pod(fit, table[100:].assign(size=1.0), size="size", progressbar=shown)["progressbar"]
        is shown
    )


def sensitivity(method):
    inputs = {"a": stats.norm(), "b": stats.norm()}
    return lambda shown: method(lambda x: x.sum(axis=1), inputs, samples=64, progressbar=shown)


def exact_baseline():
    table = bs.simulate.monitoring_table(80, response="linear", random_seed=1)
    return bs.load_spec("baseline-linear-exact").fit(table, ["f1"], ["temp"], draws=50, random_seed=1)


@pytest.mark.parametrize(
    ("label", "work"),
    [
        ("Sobol indices", sensitivity(bs.analysis.sobol)),
        ("Shapley effects", sensitivity(bs.analysis.shapley)),
        ("Holding out blocks", lambda shown: exact_baseline().check(quiet=not shown)),
        ("Comparing", lambda shown: bs.compare(dict.fromkeys("ab", exact_baseline()), progressbar=shown)),
    ],
)
def test_work_that_is_usually_quick_shows_a_bar_once_it_is_not(label, work, capsys, monkeypatch):
    monkeypatch.setattr("bayes_shm._parallel._PATIENCE", 1e9)
    work(True)
    monkeypatch.setattr("bayes_shm._parallel._PATIENCE", -1)
    work(False)
    assert label not in capsys.readouterr().err
    work(True)
    assert re.search(rf"{label}.* (\d+)/\1", capsys.readouterr().err)

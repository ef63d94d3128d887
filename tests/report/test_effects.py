"""Learnt creep is stated, and the section of effects draws what the fit says and never costs the report."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm import terms
from bayes_shm.models.baseline import BaselineFit
from bayes_shm.report import _effects, _parts
from bayes_shm.report._history import History
from bayes_shm.report._outlook import Outlook, forecast_after

pytestmark = pytest.mark.filterwarnings("error::bayes_shm.DataWarning", "ignore::bayes_shm.SamplingWarning")

RNG, DAY = np.random.default_rng(1), np.arange(0, 1200, 4)
TABLE = pd.DataFrame({"time": pd.Timestamp("2020-01-01") + pd.to_timedelta(DAY, "D"), "temp": RNG.uniform(0, 20, 300)})
TABLE["crest"] = 30 - 0.2 * TABLE.temp + 1.5 * DAY / 365.25 + RNG.normal(0, 0.1, 300)
TABLE["toe"] = 5 + 0.1 * TABLE.temp + RNG.normal(0, 0.1, 300)
OLD, NEW, FEATURES, UNITS = TABLE[:240], TABLE[240:], ["crest", "toe"], {"crest": "mm"}
QUICK = {"draws": 60, "tune": 60, "chains": 1, "random_seed": 1, "progressbar": False}


def fitted(exact, *stated, table=OLD, **options):
    return exact.replace(trend="auto", terms=list(stated)).fit(table, FEATURES, time="time", **QUICK | options)


@pytest.fixture(scope="module")
def fit(exact):
    return fitted(exact, terms.Linear("temp"), terms.Creep(features=["crest"]))


@pytest.fixture
def drawn(monkeypatch):
    """The section alone, and its figures by their captions, which are made but not rendered."""

    def drawn(fit, rows, limits=None):
        figures, verdict = [], bs.report.verdict(fit, rows)
        monkeypatch.setattr(_parts, "_address", lambda figure, *_: figures.append(figure) or "data:,")
        history = History(fit, rows, verdict.scores, verdict.evidence, UNITS, 0.01, 0.95)
        name = history.groups[0]
        made = _effects.section({name: history.of_structure(name)}, verdict, Outlook(limits or {}), str)
        return made, dict(zip((one.caption for one in made.pictures), figures, strict=True))

    return drawn


def test_the_verdict_states_the_rate_of_creep_that_the_alarms_forgive(fit):
    verdict = str(bs.report.verdict(fit, NEW, units=UNITS))
    mean, lower, upper = map(float, re.search(r"crest by (\S+) mm a year \((\S+) to (\S+)\)", verdict).groups())
    assert lower < mean < upper and mean == pytest.approx(1.5, abs=0.03)
    assert "alarms forgive" in verdict and "toe by" not in verdict


def test_creep_that_may_be_zero_is_stated_only_if_it_was_asked_for(exact):
    asked = fitted(exact, terms.Linear("temp"), terms.Creep())
    optional = bs.Baseline().fit(OLD, FEATURES, ["temp"], time="time", **QUICK)
    assert "toe by" in str(bs.report.verdict(asked, NEW))
    assert re.findall(r"(crest|toe) by", str(bs.report.verdict(optional, NEW))) == ["crest"]
    assert "creep" not in str(bs.report.verdict(exact.fit(OLD, ["toe"], ["temp"], time="time", **QUICK), NEW))


def test_the_section_draws_the_corrected_readings_and_the_forecast_with_both_limits(fit, drawn):
    made, figures = drawn(fit, TABLE[200:], {"alarm": {"crest": (-np.inf, 40.0)}, "warning": {"crest": (20.0, 35.0)}})
    assert list(figures) == ["The effects on crest", "crest, corrected", "The forecast of crest", "The conditions"]
    assert made.notes == [] and "mm a year" in made.tables[0].rows[0][1]
    corrected = figures["crest, corrected"].axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(corrected, TABLE.crest + 0.2 * (TABLE.temp - OLD.temp.mean()), atol=0.05)
    (forecast,) = figures["The forecast of crest"].axes
    assert [line.get_ydata()[0] for line in forecast.lines[2:]] == [40, 20, 35]
    assert re.search(r"the alarm limit.*under 1 %", forecast.get_title(), re.DOTALL)
    np.testing.assert_array_equal(figures["The conditions"].axes[0].lines[0].get_ydata(), TABLE.temp)


def test_a_forecast_after_a_repair_is_of_what_will_be_read(fit):
    offset, span = pd.DataFrame(0.0, NEW.index, FEATURES), pd.Timedelta(days=40)
    plain = forecast_after(fit, NEW, offset, span, {"crest": (0, 34)})
    raised = forecast_after(fit, NEW.assign(crest=NEW.crest + 3), offset.assign(crest=3.0), span, {"crest": (3, 37)})
    np.testing.assert_allclose(raised["mean"], plain["mean"] + np.array([3, 0]))
    np.testing.assert_allclose(raised["crossed"], plain["crossed"])
    assert raised["upper_limit"][0] == 37


def test_a_failure_or_a_warning_becomes_a_note(fit, drawn, monkeypatch):
    def broken(*_, **__):
        warnings.warn("Two effects are alike.", bs.DataWarning, stacklevel=1)
        raise RuntimeError("out of order")

    monkeypatch.setattr(BaselineFit, "effects", broken)
    made, figures = drawn(fit, NEW.assign(toe=NEW.toe + 2 * (NEW.index > 270)))
    assert list(figures) == ["The conditions"]
    assert re.search("effects: .*out of order.*alike.*forecast: .*has probably changed", " ".join(made.notes))


def test_without_times_there_are_effects_but_no_forecast(exact, drawn):
    made, figures = drawn(exact.fit(OLD, ["toe"], ["temp"], **QUICK), NEW.reset_index(drop=True))
    assert made.notes == ["This section lacks the forecast: the fit has no column of times."]
    np.testing.assert_array_equal(figures["The effects on toe"].axes[0].lines[0].get_xdata(), np.arange(300))


def test_thinning_leaves_a_lagged_effect_as_it_is(exact, drawn, monkeypatch):
    table = TABLE.assign(crest=TABLE.temp.ewm(alpha=0.2).mean() + TABLE.toe - 0.1 * TABLE.temp)
    fit = fitted(exact, terms.Lagged("temp", tau="18D"), terms.Linear("temp", name="now"), table=table[:240])
    monkeypatch.setattr(_effects, "_MOST_ROWS", 60)
    monkeypatch.setattr(_effects, "_features", lambda *_: ["crest"])
    line = drawn(fit, table[240:])[1]["crest, corrected"].axes[0].lines[0]
    whole = fit.effects(table)["corrected"][:, 0].to_numpy()
    assert len(line.get_ydata()) == 60
    np.testing.assert_allclose(line.get_ydata(), whole[table.time.isin(line.get_xdata())], atol=1e-6)


def test_a_weather_table_a_custom_term_and_terms_of_some_features_serve_every_answer(drawn):
    tau = bs.Prior("LogNormal", mu=2, sigma=0.5)
    stated = [
        terms.Lagged("temp", tau="1h", features=["crest"]),
        terms.Custom("bend", lambda xp, temp, tau: xp.tanh(temp / tau / 4), ["temp"], {"tau": tau}, features=["toe"]),
        terms.Creep(features=["crest"], wander=False),
    ]
    bare, weather = TABLE.drop(columns="temp"), TABLE[["time", "temp"]]
    fit = bs.Baseline(terms=stated, serial=False).fit(bare[:240], FEATURES, time="time", weather=weather, **QUICK)
    findings = fit.check(folds=2, quiet=True)
    assert findings.blocks["rows"].sum() == 240 and not any("hold a step" in one for one in findings.problems)
    made, figures = drawn(fit, bare[240:])
    assert (made.notes, len(figures)) == ([], 4)
    np.testing.assert_array_equal(figures["The conditions"].axes[0].lines[0].get_ydata(), TABLE.temp)


def test_a_project_states_the_creep_and_draws_the_forecast_that_its_verdict_made(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("table.csv", index=False)
    Path("site.toml").write_text(
        'table = "table.csv"\n[fit]\nfeatures = ["crest"]\nconditions = "temp"\nuntil = 2022-08-01\ndraws = 60\n'
        'tune = 60\nchains = 1\nrandom_seed = 1\n[report]\ncheck = false\n[limits]\nhorizon = "40D"\n'
        "alarm = { crest = { high = 36 } }\n"
    )
    figures = []
    monkeypatch.setattr(_parts, "_address", lambda figure, *_: figures.append(figure) or "data:,")
    monkeypatch.setattr(_effects, "forecast_after", None)  # so that a second forecast fails
    bs.project.run("site.toml")
    assert "crest by +1." in json.loads(Path("site-results/verdict.json").read_text())["verdict"]
    assert any("the alarm limit" in figure.axes[0].get_title() for figure in figures)


@pytest.mark.filterwarnings("ignore::bayes_shm.DataWarning")
def test_a_fleet_of_the_first_format_draws_one_member_and_gives_the_mean_rate_of_its_walk(drawn):
    fit = bs.load(Path(__file__).parents[1] / "fixtures/format1/baseline_fleet.nc")
    made, figures = drawn(fit, fit.data)
    group = fit.data[fit.columns["group"]]
    assert (len(made.tables[0].rows), len(figures)) == (2, 7) and "less than a year" in made.notes[0]
    assert len(figures["The conditions"].axes[0].lines[0].get_xdata()) == (group == group.iloc[0]).sum()


def test_a_step_that_is_stated_for_one_feature_is_still_found_in_another(exact):
    stepped = OLD.assign(crest=OLD.toe + 2 * (OLD.index >= 120), toe=OLD.toe[::-1].to_numpy() * 0.1 + OLD.temp)
    step = terms.Step(str(OLD.time[120].date()), features=["toe"])
    with pytest.warns(bs.DataWarning, match="hold a step at 2021-04-25.*'crest'"):
        fitted(exact, terms.Linear("temp"), step, table=stepped)

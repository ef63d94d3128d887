"""Limits on the readings reach the verdict, and a model of terms takes its weather from a finer table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_shm as bs
from tests.project.conftest import NOISE, hourly


def test_a_crossing_is_reported_even_where_the_weather_explains_it(watched):
    table = hourly(420)
    table.loc[405, ["f1", "f2", "f3", "temp"]] += [0.04, 0.04, 0.04, -20]
    table.loc[415, ["f1", "temp"]] = [1.2, np.nan]
    watched.text += "[limits]\nwarning = { f1 = { high = 1.015 } }\nalarm = { f1 = { low = 0.5, high = 1.1 } }\n"
    warned = watched.run(table[:410])
    assert (warned.status, "f1 was above its warning limit of 1.015 in 1 new record(s)" in warned.out) == (0, True)
    alarmed = watched.run(table)
    assert (alarmed.status, alarmed.out.startswith("A reading has crossed an alarm limit.")) == (3, True)
    assert [(one["level"], one["crossed"], one["extreme"]) for one in watched.verdict["limits"]] == [
        ("alarm", 1, 1.2),
        ("warning", 1, 1.2),
    ]


def test_the_chance_of_a_crossing_is_that_of_the_simulated_structure(watched):
    """Its 48 readings are independent and normal, with a part of 0.002 times a temperature of deviation 4."""
    watched.text += '[limits]\nwarning = { f1 = { high = 1.01 } }\nalarm = { f2 = { low = 1 } }\nhorizon = "48h"\n'
    done = watched.run(hourly(410))
    alarm, warning = (one["chance"] for one in watched.verdict["limits"])
    assert (done.status, alarm, "crossing the warning limit within 48h is" in done.out) == (0, 0, True)
    assert warning == pytest.approx(1 - stats.norm.cdf(1.01, 0.98, np.hypot(NOISE, 0.008)) ** 48, abs=0.15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("alarm = { f9 = { low = 1 } }", "'f9'"),
        ("alarm = { f1 = {} }", "needs a low"),
        ('horizon = "9D"', "needs limits"),
    ],
)
def test_a_mistaken_limit_is_named(watched, text, cause):
    watched.text += f"[limits]\n{text}\n"
    assert cause in watched.run(hourly(401)).err


def test_a_lagged_term_follows_a_finer_table_of_weather_that_holds_only_new_rows(site):
    rng = np.random.default_rng(1)
    weather = pd.DataFrame(
        {"Date": pd.date_range("2024-01-01", periods=1320, freq="h"), "air": rng.normal(10, 5, 1320)}
    )
    lagged = weather.air.ewm(alpha=1 - np.exp(-1 / 12), adjust=False).mean()
    table = pd.DataFrame({"time": weather.Date, "f1": 1 + 0.05 * lagged + rng.normal(0, 0.005, 1320)})[120::6]
    spec = bs.Baseline(terms=[bs.terms.Lagged("air")], tails="normal", scatter="constant", serial=False)
    Path("model.toml").write_text(spec.to_toml())
    site.text = 'weather = "weather.csv"' + site.text.replace('conditions = "temp"', "tune = 100\nchains = 1")
    site.edit("baseline-linear-exact", "model.toml")
    site.edit("2024-01-13T12:00:00", "2024-02-12")
    for rows, hours in [(table[:170], weather[:1100]), (table[170:], weather[1100:])]:
        hours.to_csv("weather.csv", index=False)
        site.run(rows)
    fit = bs.load(site.results / "fit.nc").with_weather(weather.rename(columns={"Date": "time"}))
    scores = fit.score(table[table.time >= "2024-02-12"])
    np.testing.assert_allclose(site.scores.p_value, scores["p_value"], rtol=1e-5)
    assert float(scores["residual"].std()) < 0.008

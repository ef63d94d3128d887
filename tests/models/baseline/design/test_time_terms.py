"""Season, lag and creep, found or forced; and declared interventions."""

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from benchmarks._troubled import wander
from tests.models.contract import QUICK, pymc_log_likelihood

COLUMNS = {"features": ["f", "g"], "conditions": ["temp"], "time": "time"}


def record(*effects, seed=0, days=1095):
    rng, day = np.random.default_rng(seed), np.arange(days)
    table = pd.DataFrame(
        {"time": pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D"), "temp": wander((days,), 5, rng)}
    )
    parts = {
        "season": 1.5 * np.sin(2 * np.pi * day / 365.25),
        "temp lag": 3 * table["temp"].ewm(alpha=1 - np.exp(-1 / 8), adjust=False).mean(),
        "creep": day / 120,
    }
    noise = 0.3 * rng.normal(size=(days, 2)) + 0.3 * wander((days, 2), 15, rng)
    return table.assign(f=table["temp"] + noise[:, 0] + sum(parts[name] for name in effects), g=noise[:, 1])


def time_terms(spec, table):
    """The kinds of term that the default adds, or that the options force."""
    training = spec._prepare(table, **COLUMNS)
    kinds = {"Season": "season", "Lagged": "temp lag", "Creep": "creep"}
    return {kinds[type(term).__name__] for term in training.layout.terms[1:]}


@pytest.mark.parametrize("effects", [(), ("season",), ("temp lag",), ("creep",), ("season", "temp lag", "creep")])
def test_the_default_finds_what_is_there_in_each_feature_and_nothing_else(effects):
    table = record(*effects)[:730]
    fit = bs.Baseline().fit(table, **COLUMNS, **QUICK | {"chains": 1, "tune": 50})
    sizes = fit.effects(table)["mean"].std("record").to_series().drop("temp", level="term")
    found = {(feature, term.rstrip("_0123456789").replace("_", " ")) for feature, term in sizes.index[sizes > 0.15]}
    assert found == {("f", name) for name in effects}


def test_creep_and_season_stay_as_years_are_added():
    table = record().assign(f=lambda t: t["f"] + t.index / 2000)
    assert [time_terms(bs.Baseline(), table[:days]) for days in (360, 730, 1095)] == [{"season", "creep"}] * 3


def test_in_a_short_record_wander_and_wild_rows_are_not_taken_for_them_nor_hide_them():
    rng = np.random.default_rng(1)
    walks = [
        record(seed=seed, days=330).assign(f=lambda t: t["f"] + np.cumsum(rng.normal(0, 0.1, 330))) for seed in range(8)
    ]
    assert sum(bool(time_terms(bs.Baseline(), walk)) for walk in walks) <= 1
    assert time_terms(
        bs.Baseline(), record(days=200).assign(f=lambda t: t["f"] + t.index / 20, time=np.arange(200))
    ) == {"creep"}
    table = record("temp lag")[:730]
    table.loc[[50, 300, 301], "f"] += 150
    assert "temp lag" in time_terms(bs.Baseline(), table)


def test_a_season_needs_a_year_and_the_options_force_either_way():
    table = record("season", "temp lag", "creep")
    assert "season" not in time_terms(bs.Baseline(), table[:300])
    assert not time_terms(bs.Baseline(season=False, drift=False, lags={}), table)
    assert not time_terms(bs.Baseline(serial=False), table)
    forced = bs.Baseline(season=True, drift=True).build(record(), **COLUMNS)
    assert set(forced.coords["trend_term"]) == {"temp curve", "season", "creep", "drift"}


def test_a_condition_called_season_is_left_as_it_is():
    table = record("season").assign(season=np.resize([0.0, 1.0], 1095)).eval("g = g + 5 * season")
    fit = bs.Baseline().fit(table, **COLUMNS | {"conditions": ["season"]}, **QUICK)
    assert float(abs(fit.score(table.drop(columns="time"))["residual"].sel(feature="g")).max()) < 2


def test_found_terms_carry_on_and_do_without_what_is_missing():
    table = record("season", "temp lag", "creep")
    fit, new = bs.Baseline().fit(table[:730], **COLUMNS, **QUICK), table[730:]
    assert float(fit.score(new)["residual"].sel(feature="f").std()) < 0.6
    assert not fit.predict(new.assign(temp=0.0))["extrapolated"].any()

    def width(rows):
        band = fit.predict(rows).sel(feature="f")
        return (band["upper"] - band["lower"]).to_numpy()

    assert width(new)[-1] > 1.2 * width(new)[0]  # creep may change its pace
    assert width(new[100:])[0] > 1.5 * width(new)[100]  # the weather before is not known
    assert width(new[100:])[50] == pytest.approx(width(new)[150], rel=0.01)
    with pytest.warns(bs.DataWarning, match="no column 'time'"):
        timeless = fit.score(table[690:770].drop(columns="time"))
    assert timeless["scored"].all()
    assert float(timeless["alarm"].mean()) < 0.05


def test_an_intervention_gets_its_offset_in_the_features_named(tmp_path):
    table = record()
    table.loc[400:, "f"] -= 6
    replaced = [{"time": "2021-02-04", "features": ["f"]}]
    fit = bs.Baseline().fit(table[:730], **COLUMNS, interventions=replaced, **QUICK)
    offset = fit.idata["posterior"]["intervention"]
    assert offset["step"].to_numpy().tolist() == ["f after 2021-02-04"]
    assert float(offset.mean()) == pytest.approx(-6, abs=0.4)
    assert float(fit.log_likelihood()[0, 3].sum()) == pytest.approx(pymc_log_likelihood(fit, 0, 3))
    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert float(loaded.score(table)["alarm"].mean()) < 0.03
    assert float(loaded.score(table[730:].eval("f = f + 3"))["alarm"].mean()) > 0.95
    assert "intervention" in loaded.refit(table[200:600]).idata["posterior"]


def test_an_intervention_on_one_structure_of_a_fleet_in_its_time_zone():
    table = pd.concat([record(seed=k, days=100).assign(unit=k) for k in range(3)], ignore_index=True)
    table["time"] = table["time"].dt.tz_localize("Asia/Tokyo")
    table.loc[160:199, ["f", "g"]] += 9
    repair = {"time": "2020-03-01", "group": 1}
    fit = bs.Baseline().fit(table, **COLUMNS, group="unit", interventions=[repair], **QUICK)
    assert float(abs(fit.score(table)["residual"]).max()) < 2


@pytest.mark.parametrize(
    ("given", "columns", "message"),
    [
        (["01/02/2021"], {}, "needs a time, such as"),
        ([{"when": "2020-03-01"}], {}, "key in interventions 'when'"),
        ([{"time": "2020-03-01", "features": ["h"]}], {}, "feature in interventions 'h'"),
        ([{"time": "2020-03-01", "group": "A"}], {}, "no group="),
        ([60], {}, "holds dates"),
        (["2020-03-01T00:00+01:00"], {}, "no time zone"),
        (["2020-03-01", pd.Timestamp("2020-03-01")], {}, "twice"),
        (["2020-03-01"], {"time": None}, "need a fit with time="),
    ],
)
def test_bad_interventions_are_named(given, columns, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Baseline().fit(record(days=100), **COLUMNS | columns, interventions=given)


def test_an_intervention_outside_the_training_rows_is_announced():
    with pytest.warns(bs.DataWarning, match="2030-01-01 gets no offset in 'f', 'g'"):
        model = bs.Baseline().build(record(days=100), **COLUMNS, interventions="2030-01-01")
    assert "intervention_scaled" not in model.named_vars

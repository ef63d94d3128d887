"""No verdict reassures when the fit cannot see."""

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs

FEATURES = ["f1", "f2", "f3"]
TABLE = bs.simulate.monitoring_table(500, response="linear", years=2.5, random_seed=2)
NEW = TABLE[400:]
pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be judged")


@pytest.fixture(scope="module")
def fit():
    return bs.load_spec("baseline-linear-exact").fit(TABLE[:400], FEATURES, ["temp"], time="time", random_seed=1)


def moved(table, by, first, last=10_000):
    return table.assign(f1=table["f1"] + by * ((table.index >= first) & (table.index < last)))


def test_clear_says_what_would_have_been_seen_and_that_is_seen(fit):
    for rows in (NEW[:1], NEW):
        verdict = bs.report.verdict(fit, rows)
        size = verdict.detectable["f1"].item()
        assert (verdict.status, verdict.alarm) == ("clear", False)
        assert f"A lasting shift of {size:.2g} in f1" in str(verdict)
    assert bs.report.verdict(fit, NEW[:1]).detectable["f1"].item() == pytest.approx(
        fit.detectable(NEW[:1])[0, 0].item()
    )
    assert size < 0.5 * fit.detectable(NEW)[:, 0].min()
    assert bs.report.verdict(fit, moved(NEW, size, 0)).status == "changed"


@pytest.mark.parametrize(("known", "status"), [(0, "cannot_tell"), (49, "cannot_tell"), (50, "clear")])
def test_most_records_unjudged(fit, known, status):
    verdict = bs.report.verdict(fit, NEW.assign(temp=NEW["temp"].where(NEW.index >= 500 - known)))
    assert (verdict.status, verdict.alarm) == (status, status != "clear")
    assert (f"{100 - known} of 100 records could not be judged" in str(verdict)) == (status != "clear")


def test_damage_in_the_few_records_that_were_judged_is_still_a_change(fit):
    verdict = bs.report.verdict(fit, moved(NEW, 0.04, 0).assign(temp=NEW["temp"].where(NEW.index < 420)))
    assert verdict.status == "changed"
    assert verdict.details[-1] == "80 of 100 records could not be judged."


def test_a_band_too_wide_for_the_change_that_matters(fit):
    def status(rows, amount, **options):
        return bs.report.verdict(fit, rows, min_change={"f2": amount}, **options).status

    assert "too wide to show" in str(bs.report.verdict(fit, NEW, min_change={"f2": 0.001}))
    assert [status(NEW, 0.001), status(NEW, 0.01)] == ["cannot_tell", "clear"]
    assert [status(NEW[-1:], 0.01), status(NEW[-1:], 0.06)] == ["cannot_tell", "clear"]
    assert status(NEW[-1:], 0.01, state=fit.monitor(NEW[:-1])) == "clear"


def test_conditions_far_beyond_training(fit):
    hot = NEW[:5].assign(temp=200.0)
    verdict = bs.report.verdict(fit, hot.assign(**fit.predict(hot)["mean"].to_pandas()))
    assert verdict.status == "cannot_tell"
    assert "times as wide as in those of training" in str(verdict)


@pytest.fixture(scope="module")
def fleet():
    table = pd.concat(
        [
            bs.simulate.monitoring_table(260, response="linear", years=3, random_seed=k).assign(mast=name)
            for k, name in enumerate("ABCD")
        ]
    )
    spec = bs.Baseline(trend="linear", tails="normal", scatter="constant", serial=False)
    fit = spec.fit(table[table.index < 200], ["f1"], ["temp"], "time", "mast", random_seed=1, progressbar=False)
    return fit, table[table.index >= 200]


def test_a_fit_that_did_not_converge(fleet):
    fit, new = fleet
    assert bs.report.verdict(fit, new).status == "clear"
    rough = fit.refit(fit.data, draws=10, tune=10)
    verdict = bs.report.verdict(rough, new)
    assert verdict.status == "cannot_tell"
    assert "may not have converged" in verdict.details[0]
    assert bs.report.verdict(rough, moved(new, 0.1, 220)).status == "changed"


def test_a_fleet_is_ranked_and_one_blind_structure_is_not_hidden_by_the_rest(fleet):
    fit, new = fleet
    blind = new.assign(temp=new["temp"].mask(new["mast"] == "B"))
    assert bs.report.verdict(fit, blind).headline == "These records cannot tell whether there is damage in B."
    by = 0.1 * (((new["mast"] == "D") & (new.index > 230)) | ((new["mast"] == "C") & (new.index == 210)))
    structures = bs.report.verdict(fit, blind.assign(f1=new["f1"] + by)).structures
    assert structures["status"].to_dict() == {"D": "changed", "C": "unusual", "B": "cannot_tell", "A": "clear"}
    assert list(structures.index) == list("DCBA")
    assert bs.report.verdict(fit, new.assign(mast=new["mast"].mask(new.index == 205))).status == "clear"


def test_a_change_that_ended_is_unusual_but_a_repaired_one_is_clear_at_its_new_level(fit):
    damaged, repair = moved(NEW, -0.04, 420, 450), NEW["time"][450]
    assert "but has fallen since" in str(ended := bs.report.verdict(fit, damaged))
    assert ended.status == "unusual"
    verdict = bs.report.verdict(fit, moved(damaged, 0.03, 450), repairs=[repair])
    assert verdict.status == "clear"
    assert all(words in str(verdict) for words in ("f1 has a new level, +0.0", "50 record(s) from before"))
    assert bs.report.verdict(fit, moved(moved(damaged, 0.03, 450), -0.06, 480), repairs=[repair]).status == "changed"


def test_a_level_first_seen_long_after_a_repair_is_not_taken_on_trust(fit):
    damaged = moved(NEW[60:], -0.04, 0)
    assert bs.report.verdict(fit, damaged, repairs=[NEW["time"][458]]).status == "clear"
    verdict = bs.report.verdict(fit, damaged, repairs=[NEW["time"][410]])
    assert verdict.status == "cannot_tell"
    assert "may be later damage" in str(verdict)


def test_a_lost_or_stuck_feature_is_unusual(fit):
    for last, words in ((500, "f3 has not been found since"), (470, "For a time, f3 was stuck or not found")):
        verdict = bs.report.verdict(fit, NEW.assign(f3=NEW["f3"].mask((NEW.index >= 450) & (NEW.index < last))))
        assert (verdict.status, words in str(verdict)) == ("unusual", True)
    assert "f3 has been stuck since" in str(bs.report.verdict(fit, NEW.assign(f3=NEW["f3"].iloc[0])))


def test_a_model_without_a_monitor_states_its_limit_and_refuses_the_monitors_options():
    table = pd.DataFrame({"a": np.random.default_rng(0).lognormal(size=120)})
    fit = bs.DamageIndex(skewed=False).fit(table[:100], ["a"], draws=400, tune=100, random_seed=1, progressbar=False)
    assert "takes the damage index above" in str(bs.report.verdict(fit, table[100:]))
    with pytest.raises(bs.InputError, match="repairs needs the fit of a Baseline"):
        bs.report.verdict(fit, table[100:], repairs=[110])

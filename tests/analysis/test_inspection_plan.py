"""Plans for a flaw of size 2 that grows steadily at a lognormal rate and fails at 12, where all is known on paper."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_shm as bs
from tests.models.degradation.by_hand import RATE_SD, linear_fit, reading

pytestmark = pytest.mark.filterwarnings("ignore:.*miss their path")
LIFE = stats.lognorm(RATE_SD, scale=10)
COSTS = {"inspection": 1, "repair": 20, "failure": 1000}


def planned(pod=lambda size: 1.0 * (size > 7), until=9, fit=(), **options):
    """The default inspection finds exactly the flaws that have used half their life."""
    return bs.analysis.plan_inspections(linear_fit(**dict(fit)), pod, reading(), limit=12, until=until, **options)


def test_each_inspection_is_as_late_as_the_risk_allows():
    plan, times = planned(max_risk=1e-5), [LIFE.ppf(1e-5)]
    while times[-1] < 9:  # a miss at t means a life beyond 2t
        times.append(LIFE.isf(LIFE.sf(2 * times[-1]) * (1 - 1e-5)))
    np.testing.assert_allclose(plan.times, times[:-1], rtol=0.02)
    assert plan.intervals["risk"][0] == pytest.approx(1e-5, rel=0.01) and plan.intervals["mcse"][0] < 1e-6
    assert plan.intervals["risk"].max() <= 1e-5 and plan.repair_by is None
    assert plan.risk["uninspected"][-1] == pytest.approx(LIFE.cdf(9), rel=0.03)


def test_survival_and_past_misses_are_evidence():
    for known, least in (({"missed": [3]}, 6), ({"now": 3.5}, 3.5)):
        plan = planned(schedule=[], **known)
        assert plan.failure_probability == pytest.approx(1 - LIFE.sf(9) / LIFE.sf(least), rel=0.04)


@pytest.mark.parametrize(("independent", "second_miss"), [(True, 0.04), (False, 0.2)])
def test_a_schedule_is_judged(independent, second_miss):
    plan = planned(lambda size: 0.8, schedule=[4, 6], independent=independent, costs=COSTS)
    failure = np.diff(LIFE.cdf([0, 4, 6, 9])) @ [1, 0.2, second_miss]
    inspections, repair = LIFE.sf(4) + 0.2 * LIFE.sf(6), 1 - failure - second_miss * LIFE.sf(9)
    assert abs(plan.failure_probability - failure) < 4 * plan.mcse < 0.15 * failure
    assert plan.expected_inspections == pytest.approx(inspections, rel=0.01)
    assert plan.intervals["risk"][1] == pytest.approx(1 - LIFE.sf(6) / LIFE.sf(4), rel=0.05)
    np.testing.assert_allclose(
        plan.costs, [1000 * LIFE.cdf(9), 1000 * failure + inspections + 20 * repair, 20], rtol=0.04
    )
    assert plan.action == "repair"


def test_the_value_of_an_inspection_and_the_cheapest_action():
    plan = planned(until=5, costs=COSTS)
    time = plan.value_of_inspection.index[13]  # 2.6: it finds every flaw that would fail by 5
    after = 1000 * LIFE.cdf(time) + 20 * (LIFE.cdf(2 * time) - LIFE.cdf(time))
    assert plan.value_of_inspection[time] == pytest.approx(20 - after, rel=0.02)
    assert plan.value_of_inspection.iloc[0] == pytest.approx(0, abs=1e-9)
    assert plan.action == "inspect" and plan.costs["inspect"] < 1 + after + 0.2 and "Best: inspect" in str(plan)
    assert planned(until=2.5, costs=COSTS).action == "wait"
    assert planned(until=2.5, costs=COSTS, max_risk=1e-5).action == "inspect"


def test_inspections_that_see_little_do_not_buy_time():
    plan = planned(lambda size: 0.1, max_risk=1e-3)
    assert len(plan.times) == 0 and plan.repair_by == pytest.approx(LIFE.ppf(1e-3), rel=0.02)
    assert "Repair by" in str(plan) and np.isnan(plan.risk["risk"][-1])
    assert len(planned(max_risk=1e-3, min_interval=4).times) == 0
    assert len(planned(lambda size: 0.98, max_risk=0.01).times) == 2  # then it has almost surely been found


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"now": 6}, "already reached the limit with probability"),
        ({"missed": [1, 2], "pod": lambda size: 0.95}, "check the POD"),
        ({"max_risk": 1e-3}, "above max_risk"),
        ({"until": 1, "fit": {"log_rate": np.r_[np.zeros(499), 2]}}, "poorly resolved"),
    ],
)
def test_doubts_are_said(options, message):
    with pytest.warns(bs.DataWarning, match=message):
        assert message in str(planned(schedule=[], **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give max_risk"),
        ({"max_risk": 2}, "max_risk must"),
        ({"costs": {"repair": 1}}, "costs must map"),
        ({"max_risk": 0.1, "until": -1}, "until must come after"),
        ({"max_risk": 0.1, "min_interval": 0}, "min_interval"),
        ({"schedule": [20]}, "between now and until"),
        ({"schedule": [1], "pod": lambda size: size}, "probability from 0 to 1"),
        ({"schedule": [1], "pod": 0.9}, "fitted POD model"),
        ({"schedule": [], "pod": lambda size: 1, "missed": [1]}, "certainly"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(bs.InputError, match=message):
        planned(**options)


def test_a_fitted_pod_dates_and_the_plots():
    trials = bs.simulate.inspection_trials(20, a50=5, size_range=(1.5, 12), random_seed=1)
    pod = bs.HitMissPOD().fit(trials, "size", "hit", draws=100, tune=100, chains=1, random_seed=1, progressbar=False)
    fit, rows = linear_fit(dates=True), reading().assign(t=pd.Timestamp("2024-06-01", tz="Europe/Zurich"))
    asked, curve = {"limit": 12, "until": "2024-06-09", "schedule": ["2024-06-04"]}, pod.curve()
    plan = bs.analysis.plan_inspections(fit, pod, rows, **asked)
    mean = bs.analysis.plan_inspections(fit, lambda size: np.interp(size, curve["size"], curve["mean"]), rows, **asked)
    assert plan.failure_probability == pytest.approx(mean.failure_probability, rel=0.03)
    assert "Inspect at 2024-06-04" in str(plan)
    with pytest.warns(bs.DataWarning, match="same units|outside those of the growth fit") as caught:
        bs.analysis.plan_inspections(fit, pod, rows.assign(a=30), **asked | {"limit": 40})
    assert sum(item.category is bs.DataWarning for item in caught) == 2
    with pytest.raises(bs.InputError, match="one specimen"):
        bs.analysis.plan_inspections(fit, pod, pd.concat([rows, rows.assign(unit="b")]), **asked)

    drawn = {line.get_label(): line.get_ydata() for line in bs.plots.inspection_risk(plan).lines}
    assert max(drawn["Since the last inspection"]) == plan.intervals["risk"].max() and len(drawn["Inspection"]) == 1
    drawn = {line.get_label(): line.get_ydata() for line in bs.plots.growth_paths(fit, rows, limit=12).lines}
    assert drawn["new"][0] == pytest.approx(2, abs=0.01) and drawn["new"][-1] > drawn["Limit"][0]
    life = fit.remaining_life(rows, limit=12)
    assert bs.plots.life_distribution(life).lines[1].get_xdata()[1] == life["median"]

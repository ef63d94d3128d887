"""How long has this blade got, and when should someone look? From simulated features, through size, to a date."""

import pandas as pd

import bayes_shm as bs

SAMPLING = {"draws": 500, "chains": 2, "random_seed": 1, "progressbar": False}
START, CYCLES_A_DAY, LIMIT_CM = pd.Timestamp("2020-01-01"), 50, 110

# Sixteen debonds that were measured as they grew, and a seventeenth that only the sensors have seen.
debonds = bs.simulate.crack_growth(17, 25, sizes=(20, LIMIT_CM), reading_sd=1, random_seed=5)
debonds = debonds.rename(columns={"specimen": "blade", "crack_mm": "debond_cm", "true_mm": "true_cm"})
debonds["date"] = START + pd.to_timedelta(debonds["cycles"] / CYCLES_A_DAY, "D")
fleet, ours = debonds[debonds["blade"] != "S17"], debonds[debonds["blade"] == "S17"].iloc[6:18]
growth = bs.Degradation(law="paris").fit(fleet, size="debond_cm", time="date", group="blade", **SAMPLING)

# Features to size: a calibration test at seven lengths, then one record on each date.
calibration = dict.fromkeys(range(0, 121, 20), 15)
hits = bs.simulate.debond_campaign(calibration | dict.fromkeys(ours["true_cm"], 1), discrepancy=0.5, random_seed=1)
sensors, known = [name for name in hits if name.startswith("sensor")], hits["debond_cm"].isin(calibration)
sizing = bs.Severity().fit(hits[known], features=sensors, severity="debond_cm", **SAMPLING)
readings = sizing.estimate(hits.loc[~known, sensors]).assign(date=("record", ours["date"]), blade="S17")

# Size to date.
life = growth.remaining_life(readings, limit=LIMIT_CM).sel(group="S17")
last = ours["date"].iloc[-1]
dates = {name: last + pd.Timedelta(days=float(life[name])) for name in ("lower", "median", "upper")}
true_date = START + pd.Timedelta(days=ours["life"].iloc[0] / CYCLES_A_DAY)
print(f"On {last:%Y-%m-%d} the sensors say {readings['median'][-1]:.0f} cm; it is {ours['true_cm'].iloc[-1]:.0f} cm.")
print("It reaches the limit in {median:%Y-%m} ({lower:%Y-%m} to {upper:%Y-%m});".format(**dates), end=" ")
print(f"the truth is {true_date:%Y-%m}.")

# Date to plan, for an inspection that finds half the debonds of 55 cm.
trials = bs.simulate.inspection_trials(15, a50=55, size_range=(20, 140), scatter=0.2, random_seed=1)
pod = bs.HitMissPOD().fit(trials, size="size", hit="hit", **SAMPLING)
costs = {"inspection": 1_000, "repair": 40_000, "failure": 1_000_000}
plan = bs.analysis.plan_inspections(
    growth, pod, readings, limit=LIMIT_CM, until="2025-01-01", max_risk=1e-3, costs=costs
)
print(plan)

bs.plots.growth_paths(growth, readings, limit=LIMIT_CM).figure.savefig("remaining_life_paths.png")
bs.plots.life_distribution(life).figure.savefig("remaining_life_distribution.png")
bs.plots.inspection_risk(plan).figure.savefig("remaining_life_risk.png")

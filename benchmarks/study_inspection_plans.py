"""Inspection plans followed over simulated lives: their stated and realised risks, and their cost."""

import warnings

import numpy as np
import pandas as pd
from _harness import Figures
from scipy.special import ndtr

import bayes_shm as bs

POPULATIONS, LIVES, MAX_RISK = 4, 2000, 0.01
LIMIT, SEEN, UNTIL = 25.0, 20_000, 130_000
CYCLES, STEP = np.arange(0, UNTIL + 1, 2000), 0.3
A50, SCATTER = 14.0, 0.3
COSTS = {"inspection": 1, "repair": 20, "failure": 1000}
INTERVALS = np.arange(4_000, 41_000, 2_000)
SAMPLING = {"draws": 250, "chains": 2, "progressbar": False}


def followed(sizes, life, times, repair_by=None):
    """The chance of failure, the inspections and the chance of repair on each true path, under the true POD."""
    unfound, inspections = np.ones(len(life)), np.zeros(len(life))
    for time in times:
        size, standing = np.array([np.interp(time, CYCLES, path) for path in sizes]), life > time
        inspections += unfound * standing
        unfound *= 1 - standing * ndtr(np.log(size / A50) / SCATTER)
    failure = unfound * (life <= (repair_by or UNTIL))
    return np.column_stack([failure, inspections, 1 - failure - unfound * (life > UNTIL) * (repair_by is None)])


def population(seed):
    """The mean stated and realised outcomes of the lives' own plans, and the realised ones of each fixed interval."""
    tests = bs.simulate.crack_growth(30, 12, random_seed=seed)
    growth = bs.Degradation().fit(tests, "crack_mm", "cycles", group="specimen", random_seed=seed, **SAMPLING)
    trials = bs.simulate.inspection_trials(25, a50=A50, size_range=(4, 40), scatter=SCATTER, random_seed=seed)
    pod = bs.HitMissPOD(link="probit").fit(trials, "size", "hit", random_seed=seed, backend="numpy", **SAMPLING)
    # The simulator stops at 100,000 cycles. A higher stress on a slower clock gives the same paths for longer.
    lives = bs.simulate.crack_growth(LIVES, len(CYCLES), stress=100 * 1.3 ** (1 / 3), random_seed=1000 + seed)
    table = lives.pivot(index="specimen", columns="cycles")
    sizes, life = table["true_mm"].fillna(LIMIT).to_numpy(), 1.3 * table["life"].iloc[:, 0].to_numpy()
    read = np.round(table["crack_mm"].to_numpy()[:, np.isin(CYCLES, [0, SEEN])] / STEP) * STEP
    stated, planned = np.zeros(2), np.zeros(3)
    for k, pair in enumerate(np.unique(read, axis=0)):  # lives with the same readings have the same plan
        same = (read == pair).all(axis=1)
        readings = pd.DataFrame({"specimen": "new", "cycles": [0, SEEN], "crack_mm": pair, "sd": STEP / np.sqrt(12)})
        asked = {"limit": LIMIT, "until": UNTIL, "max_risk": MAX_RISK, "error": "sd", "random_seed": k}
        plan = bs.analysis.plan_inspections(growth, pod, readings, **asked)
        stated += same.mean() * np.array([plan.failure_probability, plan.expected_inspections])
        planned += followed(sizes[same], life[same], plan.times, plan.repair_by).sum(axis=0) / LIVES
    fixed = [followed(sizes, life, np.arange(SEEN + step, UNTIL, step)).mean(axis=0) for step in INTERVALS]
    return stated, planned, fixed


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.SamplingWarning)
    warnings.simplefilter("ignore", bs.DataWarning)
    figures = Figures(
        __file__,
        "Inspection plans over simulated lives",
        f"""Plans for a risk of {MAX_RISK:g} an interval, from fitted growth and POD, are followed on {LIVES:,} true
        cracks in each of {POPULATIONS} simulated populations.""",
        headlines=["Stated", "Realised", "Inspections", "Fixed"],
    )
    stated, planned, fixed = (np.array(part) for part in zip(*map(population, range(POPULATIONS)), strict=True))
    prices = np.array([COSTS[name] for name in ("failure", "inspection", "repair")])
    realised, error = planned[:, 0].mean(), (planned - stated[:, :1])[:, 0].std(ddof=1) / np.sqrt(POPULATIONS)
    figures.add("Stated probability of failure", f"{stated[:, 0].mean():.4f}")
    figures.add("Realised failure rate", f"{realised:.4f} ± {error:.4f}")
    figures.add("Inspections of a life, stated and realised", f"{stated[:, 1].mean():.2f}, {planned[:, 1].mean():.2f}")
    fixed = fixed.mean(axis=0)
    risks = np.minimum.accumulate(fixed[::-1, 0])[::-1]  # the least risk of this interval or a longer one
    step, inspections, repairs = (np.interp(realised, risks, values) for values in (INTERVALS, *fixed[:, 1:].T))
    ours, theirs = planned.mean(axis=0) @ prices, np.array([realised, inspections, repairs]) @ prices
    figures.add("Fixed interval of equal risk, and its inspections", f"{step:,.0f} cycles, {inspections:.2f}")
    figures.add("Cost of a life, by plan and by that fixed interval", f"{ours:.2f}, {theirs:.2f}")
    figures.save()

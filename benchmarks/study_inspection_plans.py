"""Inspection plans followed over simulated lives: their stated and realised risks, and their cost."""

import warnings

import numpy as np
from _harness import Figures
from scipy.special import ndtr

import bayes_shm as bs

POPULATIONS, LIVES, MAX_RISK = 4, 100, 0.01
LIMIT, SEEN, UNTIL = 25.0, 20_000, 130_000
A50, SCATTER = 14.0, 0.3
COSTS = {"inspection": 1, "repair": 20, "failure": 1000}
INTERVALS = np.arange(4_000, 41_000, 2_000)
SAMPLING = {"draws": 300, "chains": 2, "progressbar": False}


def followed(path, times, repair_by):
    """The chance of failure, the inspections and the chance of repair on one true path, under the true POD."""
    life, unfound, inspections = path["life"].iloc[0], 1.0, 0.0
    for time in (time for time in times if time < life):
        size = np.interp(time, [*path["cycles"], life], [*path["true_mm"], LIMIT])
        inspections, unfound = inspections + unfound, unfound * (1 - ndtr(np.log(size / A50) / SCATTER))
    failure = unfound * (life <= (repair_by or UNTIL))
    return failure, inspections, 1 - failure - unfound * (repair_by is None and life > UNTIL)


def population(seed):
    """Stated and realised outcomes of each life's own plan, and the realised outcomes of each fixed interval."""
    tests = bs.simulate.crack_growth(30, 16, random_seed=seed)
    growth = bs.Degradation().fit(tests, "crack_mm", "cycles", group="specimen", random_seed=seed, **SAMPLING)
    trials = bs.simulate.inspection_trials(25, a50=A50, size_range=(4, 40), scatter=SCATTER, random_seed=seed)
    pod = bs.HitMissPOD(link="probit").fit(trials, "size", "hit", random_seed=seed, backend="numpy", **SAMPLING)
    # The simulator stops at 100,000 cycles. A higher stress on a slower clock gives the same paths for longer.
    lives = bs.simulate.crack_growth(LIVES, 261, stress=100 * 1.3 ** (1 / 3), random_seed=1000 + seed)
    lives = lives.assign(cycles=1.3 * lives["cycles"], life=1.3 * lives["life"], specimen="new " + lives["specimen"])
    stated, planned, fixed = [], [], []
    for k, (_, path) in enumerate(lives.groupby("specimen")):
        readings = path[path["cycles"] <= SEEN + 1].iloc[::10]
        plan = bs.analysis.plan_inspections(
            growth, pod, readings, limit=LIMIT, until=UNTIL, max_risk=MAX_RISK, random_seed=k
        )
        stated.append((plan.failure_probability, plan.expected_inspections))
        planned.append(followed(path, plan.times, plan.repair_by))
        fixed.append([followed(path, np.arange(SEEN + step, UNTIL, step), None) for step in INTERVALS])
    return stated, planned, fixed


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.SamplingWarning)
    warnings.simplefilter("ignore", bs.DataWarning)
    figures = Figures(
        __file__,
        "Inspection plans over simulated lives",
        f"""Simulated. For each of {POPULATIONS} populations, growth is fitted to 30 specimens and a POD to 200 trials.
        Each of {LIVES} new cracks is read five times up to {SEEN:,} cycles and planned until {UNTIL:,} for a risk of
        {MAX_RISK:g} in each interval. The plan is then followed on the true path with the true POD, averaging over what
        the inspections find. The fixed interval is the longest whose realised failure rate is that of the plans, by
        interpolation. An inspection costs 1, a repair 20 and a failure 1000.""",
    )
    stated, planned, fixed = (np.concatenate(part) for part in zip(*map(population, range(POPULATIONS)), strict=True))
    prices = np.array([COSTS[name] for name in ("failure", "inspection", "repair")])
    realised, error = planned[:, 0].mean(), planned[:, 0].std() / np.sqrt(len(planned))
    figures.add("Stated probability of failure", f"{stated[:, 0].mean():.4f}")
    agrees = abs(realised - stated[:, 0].mean()) <= 2 * error
    figures.add("Realised failure rate", f"{realised:.4f} ± {error:.4f}", "the stated one, within 2 errors", agrees)
    figures.add("Inspections of a life, stated and realised", f"{stated[:, 1].mean():.2f}, {planned[:, 1].mean():.2f}")
    fixed = fixed.mean(axis=0)
    risks = np.minimum.accumulate(fixed[::-1, 0])[::-1]  # the least risk of this interval or a longer one
    step, inspections, repairs = (np.interp(realised, risks, values) for values in (INTERVALS, *fixed[:, 1:].T))
    ours, theirs = planned.mean(axis=0) @ prices, np.array([realised, inspections, repairs]) @ prices
    figures.add("Fixed interval of equal risk, and its inspections", f"{step:,.0f} cycles, {inspections:.2f}")
    figures.add("Cost of a life by plan", f"{ours:.2f}", f"under the fixed interval's {theirs:.2f}", ours < theirs)
    figures.save()

"""Time to fit all of Virkler's readings, to update one specimen and to plan its inspections."""

import time

from _growth_sets import SETS, read
from _harness import Figures

import bayes_shm as bs


def timed(figures, label, call, repeats=1):
    """The quickest call, by processor time, which other work on the machine does not inflate."""
    times = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        result = call()
        times.append((time.process_time() - cpu, time.perf_counter() - wall))
    cpu, wall = min(times)
    figures.add(label, f"{cpu:.3g} s of CPU, {wall:.3g} s elapsed")
    return result


if __name__ == "__main__":
    figures = Figures(
        __file__,
        "Speed of growth fits and inspection plans",
        """Virkler's 68 panels, on one thread.""",
        headlines=["Fit of", "Plan for"],
    )
    (spec, columns, limit), table = SETS["virkler"], read("virkler")
    fit = timed(
        figures,
        f"Fit of {len(table):,} readings",
        lambda: spec.fit(table, **columns, random_seed=1, progressbar=False),
    )
    found = fit.diagnostics  # Metropolis steps follow no trajectory, so there are no divergences to count
    figures.add(
        "Its diagnostics", f"R-hat {found.r_hat:.3f}, bulk ESS {found.ess_bulk:.0f}, tail ESS {found.ess_tail:.0f}"
    )
    panel = table.query("specimen == 1 and cycles < 150_000").assign(specimen="new")
    timed(figures, f"Remaining life from {len(panel)} readings", lambda: fit.remaining_life(panel, limit=limit), 3)
    trials = bs.simulate.inspection_trials(20, a50=25, size_range=(8, 60), random_seed=1)
    pod = bs.HitMissPOD().fit(trials, "size", "hit", random_seed=1, progressbar=False, backend="numpy", chains=2)
    for label, aim in {
        "Plan for a risk of 1e-5": {"max_risk": 1e-5},
        "Plan of least cost": {"costs": {"inspection": 1, "repair": 50, "failure": 10_000}},
    }.items():
        plan = timed(
            figures,
            label,
            lambda aim=aim: bs.analysis.plan_inspections(fit, pod, panel, limit=limit, until=260_000, **aim),
        )
        first = plan.intervals.iloc[0]
        figures.add("Risk of its first interval", f"{first['risk']:.2g} ± {first['mcse']:.1g}")
    figures.save()

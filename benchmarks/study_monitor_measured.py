"""The default monitor and verdict on every monitoring record."""

import warnings

import numpy as np
from _harness import Figures, measured_data
from _monitor_trials import sensor_faults
from _monitoring_sets import LUMO_REPAIRS, SETS, cable_net, cleaned_turbine, lumo_spans, rows_until

import bayes_shm as bs

warnings.simplefilter("ignore", bs.DataWarning)
SEEDS = (1, 2, 3)
figures = Figures(
    __file__,
    "Evidence over time",
    """The default baseline and `fit.monitor` run on the same records, over three seeds. "Highest" is the largest
    probability of a lasting change, and an event in healthy rows is false. The monitor was designed with these test
    spans in view.""",
    page="results",
)


def spread(values, form="{}"):
    shown = ["never" if value is None else form.format(value) for value in values]
    return shown[0] if len(set(shown)) == 1 else ", ".join(shown)


def highest(results):
    return f"{max(float(one['damage_probability'].max()) for one in results):.2f}"


loaders = {name: load for name, (load, *_) in SETS.items() if name != "LANL frame"}  # its rows are no sequence
main, tower, extra = [], [], []
for name, load in (loaders | {"Turbine power, cleaned": cleaned_turbine}).items():
    case = load(measured_data())
    fits = [bs.Baseline().fit(case.training, **case.columns, random_seed=s, progressbar=False) for s in SEEDS]
    trained, healthy = ([fit.monitor(rows) for fit in fits] for rows in (case.training, case.healthy))
    counts = [len(fit.events(one)) for fit, one in zip(fits, healthy, strict=True)]
    delay = ""
    if name.startswith(("Z24", "Settlement", "Slow")):
        later = [fit.monitor(case.changed, state=one) for fit, one in zip(fits, healthy, strict=True)]
        delay = spread([rows_until(one["damage_probability"]) for one in later])
    main.append([name, highest(healthy), spread(counts), delay])
    print(main[-1], f"{len(case.healthy)} healthy rows; highest in training {highest(trained)}", flush=True)
    if name == "Settlement":
        found = [bs.report.verdict(fit, rows).status for fit in fits for _, rows in case.changed.groupby("state")]
        extra.append(("Settlement: verdicts on each step alone", spread(found)))
    if name == "LUMO tower":
        for repairs in (LUMO_REPAIRS, None):
            spans = list(zip(*(lumo_spans(fit, case, repairs) for fit in fits), strict=True))
            delays = [spread([rows_until(one) for _, one in span]) for span in spans[::2]]
            repaired = max(one.max() for span in spans[1::2] for _, one in span)
            tower.append(["Declared" if repairs else "Not declared", *delays, f"{repaired:.2f}"])
        states = [f"Rows until 0.95 in {span[0][0]}" for span in spans[::2]]
figures.table(["Record", "Highest when healthy", "False events", "Changed rows until 0.95"], main)
figures.table(["The tower's repairs", *states, "Highest when repaired"], tower)
for row in extra:
    figures.add(*row)
faults = []
for name, load in {
    "Settlement": loaders["Settlement"],
    "Gravity dam": loaders["Gravity dam"],
    "Cable net": cable_net,
}.items():
    case = load(measured_data())
    fit = bs.Baseline().fit(case.training, **case.columns, random_seed=1, progressbar=False)
    trials = sensor_faults(fit, case.healthy, 60, np.random.default_rng(2)).groupby("fault")[["event", "blamed"]].sum()
    faults.append([name, *(f"{own.blamed} of {own.event}" for own in trials.loc[["offset", "drift"]].itertuples())])
figures.note(
    """Thirty offsets and thirty drifts of 3 to 30 deviations were added to one declared sensor. Of those that became
    an event, so many gave that sensor at least 50 %; the goal is four in five."""
)
figures.table(["Record", "Offsets", "Drifts"], faults)
figures.save()

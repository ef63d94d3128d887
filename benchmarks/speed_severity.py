"""How long fitting and sizing take."""

import warnings

import numpy as np
from _harness import Figures, added_megabytes, processor_seconds

import bayes_shm as bs

QUIET = {"random_seed": 1, "progressbar": False}

figures = Figures(
    __file__,
    "Speed of Severity and DamageIndex",
    """Warm processor times on simulated tables. The peer, optimal PC-Kriging, gives a point estimate.""",
    headlines=["Fit (385|120)", "10,000 estimates, 10"],
)


def table(n_states, repeats, n_sensors):
    plan = dict.fromkeys(np.linspace(0, 120, n_states), repeats)
    hits = bs.simulate.debond_campaign(plan, n_sensors=n_sensors, random_seed=1)
    return hits.assign(load=np.random.default_rng(1).uniform(size=len(hits))), list(hits.filter(like="sensor"))


def short_fit(spec, *arguments):
    with warnings.catch_warnings(action="ignore", category=bs.SamplingWarning):  # its draws are not used
        return spec.fit(*arguments, draws=10, tune=20, chains=1, **QUIET)


def time_fit(name, hits, sensors, conditions=None):
    arguments, fits = (hits, sensors, "debond_cm", conditions), []
    short_fit(bs.Severity(), *arguments)
    taken = processor_seconds(lambda: fits.append(bs.Severity().fit(*arguments, **QUIET)))
    peer = processor_seconds(lambda: bs.Severity(structure="direct").fit(*arguments, **QUIET))
    memory = added_megabytes(lambda: short_fit(bs.Severity(), *arguments))
    measured = f"{taken:.1f} s, {memory:.0f} MB; {taken / peer:.1f} times the peer's {peer:.1f} s"
    figures.add(f"Fit {name}", measured)
    return fits[0]


campaign, sensors = table(7, 55, 10)
fit = time_fit("385 records, 7 states, 10 sensors", campaign, sensors)
time_fit("280 records, 4 states, 4 sensors", *table(4, 70, 4))
loaded = time_fit("120 records, 15 states, 6 sensors, a condition", *table(15, 8, 6), "load")
time_fit("3,850 records, 7 states, 10 sensors", *table(7, 550, 10))

for name, model in (("10 sensors", fit), ("6 sensors and a condition", loaded)):
    new = model.data.sample(10_000, replace=True, random_state=1)
    taken, memory = (
        processor_seconds(lambda m=model, n=new: m.estimate(n)),
        added_megabytes(lambda m=model, n=new: m.estimate(n)),
    )
    figures.add(f"10,000 estimates, {name}", f"{taken:.1f} s, {memory:.0f} MB")
many, times = campaign.sample(100_000, replace=True, random_state=1), []
memory = added_megabytes(lambda: times.append(processor_seconds(lambda: fit.estimate(many))))
figures.add("100,000 estimates, 10 sensors, while tracing memory", f"{times[0]:.1f} s, {memory:.0f} MB")

for n_rows in (53, 530):
    healthy = np.exp(table(1, n_rows, 10)[0][sensors])
    short_fit(bs.DamageIndex(), healthy, sensors)
    taken = processor_seconds(lambda rows=healthy: bs.DamageIndex().fit(rows, sensors, **QUIET))
    memory = added_megabytes(lambda rows=healthy: short_fit(bs.DamageIndex(), rows, sensors))
    figures.add(f"Fit DamageIndex, {n_rows} records, 10 sensors", f"{taken:.1f} s, {memory:.0f} MB")
figures.save()

"""The time and memory of monitoring long records."""

import warnings
from functools import partial

from _harness import Figures, added_megabytes, seconds
from _long_records import Structure

import bayes_shm as bs

warnings.simplefilter("ignore", bs.SamplingWarning)
figures = Figures(
    __file__,
    "Speed of the monitor",
    """Simulated hourly records, with the filter already compiled.""",
    headlines=["100,000"],
)
for size, n in ((4, 100_000), (16, 10_000), (64, 2_000)):
    structure = Structure(1, size)
    fit = bs.Baseline().fit(
        structure.healthy(3000),
        structure.features,
        ["temp"],
        "time",
        draws=100,
        chains=1,
        random_seed=1,
        progressbar=False,
    )
    table = structure.healthy(n)
    first = seconds(partial(fit.monitor, table[:1]))
    taken = seconds(partial(fit.monitor, table), 2)
    figures.add(f"{n:,} records of {size} features", f"{taken:.1f} s, after {first:.1f} s for the first call")
    if size == 4:
        for rows in (table[:10_000], table):
            result = fit.monitor(rows)
            peak, state = added_megabytes(partial(fit.monitor, rows)), len(result.attrs["state"]) / 1e6
            sizes = f"{peak:.0f} MB, of which the result is {result.nbytes / 1e6:.0f} and the state {state:.2f}"
            figures.add(f"Memory for {len(rows):,} records", sizes)
figures.save()

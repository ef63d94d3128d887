"""The Z24 bridge as the benchmarks use it."""

from _harness import measured_data

import bayes_shm as bs

COLUMNS = {"features": ["f1", "f2", "f3", "f4"], "conditions": ["temp"]}
LAST_HEALTHY, FIRST_DAMAGED = 3462, 3475


def z24():
    """The table, with rows numbered from 1."""
    table = bs.read_table(measured_data() / "z24" / "Z24Full2.mat", variables=["data", "temp"])
    return table.rename(columns=lambda name: name.replace("data_", "f")).set_axis(range(1, len(table) + 1))

"""A simulated debonding test of a blade's trailing edge."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError

_HITS: Mapping[float, int] = {0: 53, 20: 70, 40: 61, 60: 60, 80: 49, 100: 54, 120: 39}
_LONGEST_CM = 120.0


def debond_campaign(
    hits: Mapping[float, int] | None = None,
    *,
    n_sensors: int = 10,
    n_blades: int = 1,
    discrepancy: float = 1.0,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulated damage indices from repeated hits on a blade whose trailing edge is opened step by step.

    The plan follows the test of a 34 m blade in Pavlack (2022): ten sensors, seven debond lengths and 386 hits. The
    numbers are invented. The logarithm of sensor `j`'s index rises as `a_j (L / 120)^p_j`, most near
    the debond and not at all far from it. Each time a length is set, the opening differs from its label by about
    4 cm and every sensor shifts a little. Hits scatter with heavy tails, and alike at neighbouring sensors.

    Parameters
    ----------
    hits
        The number of hits at each debond length in cm; by default those of that test.
    n_sensors
        Sensors along the edge.
    n_blades
        Blades, each with its own offsets and sensitivity, and each put through the whole plan.
    discrepancy
        A factor on what the hits of one state have in common; 0 makes them independent.
    random_seed
        Fixes the blades and the hits.

    Returns
    -------
    pandas.DataFrame
        Columns `blade`, `debond_cm` and the log indices `sensor_1`, `sensor_2`, ...; `attrs["rise"]` holds each
        sensor's true `a_j`.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.debond_campaign(n_sensors=4, random_seed=1)
    >>> table.groupby("debond_cm").mean(numeric_only=True).loc[[0, 120]].round(1)
               sensor_1  sensor_2  sensor_3  sensor_4
    debond_cm
    0.0             0.7       0.8       0.8       0.4
    120.0           1.9       3.1       1.1       0.8
    """
    plan = _HITS if hits is None else hits
    if not isinstance(plan, Mapping) or not plan or min(plan) < 0 or not discrepancy >= 0:
        raise InputError("hits must map lengths of zero or more to counts, and discrepancy must be zero or more.")
    counts = [check_count(count, "Each count in hits") for count in plan.values()]
    rng, position = np.random.default_rng(random_seed), np.arange(check_count(n_sensors, "n_sensors"))
    nearness = np.exp(-(((position - 0.25 * (n_sensors - 1)) / (0.25 * n_sensors)) ** 2))
    rise = 2.0 * nearness * rng.lognormal(0, 0.3, n_sensors)
    power = rng.lognormal(-0.2, 0.2) * rng.lognormal(0, 0.25, n_sensors)
    neighbours = np.linalg.cholesky(0.5 ** np.abs(position[:, None] - position)).T
    lengths, state = np.array(list(plan), dtype=float), np.repeat(np.arange(len(plan)), counts)
    blades = []
    for blade in range(check_count(n_blades, "n_blades")):
        opening = np.abs(lengths + discrepancy * rng.normal(0, 4, len(plan)) * (lengths > 0))
        curves = rng.lognormal(0, 0.1) * rise * (opening[:, None] / _LONGEST_CM) ** power
        means = 0.7 + rng.normal(0, 0.1, n_sensors) + curves + discrepancy * rng.normal(0, 0.1, curves.shape)
        scatter = 0.25 * rng.standard_t(8, (len(state), n_sensors)) @ neighbours
        indices = {f"sensor_{j + 1}": values for j, values in enumerate((means[state] + scatter).T)}
        blades.append(pd.DataFrame({"blade": f"blade_{blade + 1}", "debond_cm": lengths[state], **indices}))
    table = pd.concat(blades, ignore_index=True)
    table.attrs["rise"] = rise.tolist()
    return table

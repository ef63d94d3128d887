"""Simulated hourly records of a healthy structure with wander, episodes and heavy tails, and the faults it may get."""

import numpy as np
import pandas as pd

try:
    from ._troubled import wander
except ImportError:  # run from the benchmarks' folder
    from _troubled import wander

YEAR = 8760
CAUSES = ("structure", "sensor", "condition", "stuck")


class Structure:
    """Each feature has a healthy deviation of about one. Episodes come monthly, and bursts twice as often."""

    def __init__(self, seed, size=3, slow=0.6, each=1):
        self.rng = rng = np.random.default_rng(seed)
        self.features, self.slow, self.hour = [f"f{j + 1}" for j in range(size)], slow, 0
        self.sensors = {f"S{j // each + 1}": self.features[j : j + each] for j in range(0, size, each)}
        self.slopes, self.span = -rng.uniform(0.1, 0.4, size), rng.choice([20, 60, 200])
        mixing = np.eye(size) + rng.normal(size=(size, size)) / np.sqrt(size)
        self.mixing = mixing / np.linalg.norm(mixing, axis=0)

    def direction(self):
        """At random, with one as its largest part."""
        direction = self.rng.normal(size=len(self.features))
        return direction / np.abs(direction).max()

    def healthy(self, n, start=None):
        """The next `n` hours, or those from the hour `start`."""
        rng, size = self.rng, len(self.features)
        hours = np.arange(n) + (self.hour if start is None else start)
        self.hour = hours[-1] + 1
        temp = (
            10 - 9 * np.cos(2 * np.pi * hours / YEAR) - 3 * np.cos(2 * np.pi * hours / 24) + 3 * wander((n,), 72, rng)
        )
        white = rng.normal(size=(n, size)) / np.sqrt(rng.chisquare(4, (n, 1)) / 2)
        values = self.slow * wander((n, size), self.span, rng) @ self.mixing + np.sqrt(1 - self.slow**2) * white
        for first in rng.integers(n, size=rng.poisson(12 * n / YEAR)):
            length = int(np.clip(rng.gamma(3, 4), 2, 36))
            shape = np.ones(length) if rng.random() < 0.5 else np.sin(np.pi * (np.arange(length) + 0.5) / length)
            values[first : first + length] += np.outer(shape, rng.uniform(2, 6) * self.direction())[: n - first]
        for first in rng.integers(n, size=rng.poisson(24 * n / YEAR)):
            values[first : first + rng.integers(1, 4)] += 10 ** rng.uniform(0.5, 1.5) * self.direction()
        table = pd.DataFrame(values + np.outer(temp, self.slopes), columns=self.features)
        return table.assign(temp=temp, time=pd.Timestamp("2020-01-01") + pd.to_timedelta(hours, "h"))

    def with_fault(self, table, cause, onset):
        """The table with a fault from that row on, and its name in the table of events."""
        rng, after, table = self.rng, np.arange(len(table)) >= onset, table.copy()
        size, sensor = rng.choice([-1, 1]) * rng.uniform(4, 10), rng.choice(list(self.sensors))
        if cause == "structure":
            table.loc[after, self.features] += size * self.direction()
            return table, "the structure"
        if cause == "sensor":
            fed = self.sensors[sensor]
            table.loc[after, fed] += size * rng.uniform(0.5, 1, len(fed)) * rng.choice([-1, 1], len(fed))
            return table, f"sensor {sensor}"
        if cause == "condition":
            table.loc[after, "temp"] += size / np.abs(self.slopes).max()
            return table, "the sensor of temp"
        feature = rng.choice(self.features)
        level = table[feature].iloc[onset] + size * (rng.random() < 0.5)
        table.loc[after, feature] = level + rng.choice([0, 0.01]) * rng.normal(size=after.sum())
        return table, f"a stuck channel, {feature}"

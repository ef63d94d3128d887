"""The moments at which the slow state is held. Neighbouring records share one, so that long records stay cheap."""

from typing import NamedTuple

import numpy as np

from bayes_shm._columns import sequences

_ENOUGH_KNOTS = 200  # up to this many, every record has its own, since a sweep is then cheap anyway
_AFFORDABLE_KNOTS = 2000  # they take a few milliseconds a solution, so that a fit stays within about half a minute
_MOST_SHARING = 8  # beyond this the records, and not the knots, set the cost of a sweep
_ROUGHEST = 2.0  # the variogram has doubled when the state moves as much as the white noise does


class Knots(NamedTuple):
    """Each record's knot, and the typical steps from each knot's predecessor: infinite for a group's first."""

    of_record: np.ndarray
    steps: np.ndarray

    @classmethod
    def none(cls, n_rows: int) -> "Knots":
        return cls(np.zeros(n_rows, dtype="int64"), np.empty(0))

    @classmethod
    def place(
        cls, time: np.ndarray, group: np.ndarray, typical_step: float, shortest_step: float, sharing: int
    ) -> "Knots":
        """Up to `sharing` consecutive records to a knot, with none across a gap."""
        index, steps = np.empty(len(time), dtype="int64"), list[float]()
        for rows in sequences(time, group).values():
            own, first, before = time[rows], 0, -np.inf
            while first < len(rows):
                last = min(first + sharing, int(np.searchsorted(own, own[first] + (sharing - 0.5) * typical_step)))
                last = max(last, first + 1)
                index[rows[first:last]], middle = len(steps), own[first:last].mean()
                steps.append(max(middle - before, shortest_step) / typical_step)
                first, before = last, middle
        return cls(index, np.array(steps))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The sum over each knot's records, along the first axis."""
        order = np.argsort(self.of_record, kind="stable")
        return np.add.reduceat(values[order], np.searchsorted(self.of_record[order], np.arange(len(self.steps))))


def records_per_knot(residual: np.ndarray) -> int:
    """As many as a long record needs, but so few that the state moves less within a knot than the white noise does.

    `residual` is in time order, with NaN where missing.
    """

    def variogram(lag: int) -> np.ndarray:
        squares = (residual[lag:] - residual[:-lag]) ** 2
        return np.nansum(squares, axis=0) / np.maximum((squares >= 0).sum(axis=0), 1)

    most, first = min(-(-len(residual) // _ENOUGH_KNOTS), _MOST_SHARING), variogram(1) + 1e-300
    return next((lag - 1 for lag in range(2, most + 1) if np.median(variogram(lag) / first) > _ROUGHEST), most)


def least_sharing(n_rows: int) -> int:
    """The records to a knot that keep a long record quick where the state is solved for several times a sweep."""
    return min(-(-n_rows // _AFFORDABLE_KNOTS), _MOST_SHARING)


def simulate_state(steps: np.ndarray, persistence: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Unit Ornstein-Uhlenbeck paths (..., knot, component), for a persistence of shape (...)."""
    decay = np.asarray(persistence)[..., None, None] ** steps[:, None]
    state = rng.standard_normal((*decay.shape[:-1], size)) * np.sqrt(1 - decay**2)
    for b in range(1, len(steps)):
        state[..., b, :] += decay[..., b, :] * state[..., b - 1, :]
    return state

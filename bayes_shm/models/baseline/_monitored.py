"""A baseline as the monitor sees it: the implementation of `monitoring._residuals.ResidualSource`."""

import hashlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_shm._messages import option
from bayes_shm._shared import thin
from bayes_shm.models.baseline._blind_spots import blind_spots
from bayes_shm.models.baseline._check import serial_correlation
from bayes_shm.models.baseline.design._layout import Situation
from bayes_shm.models.baseline.design._rows import read_features
from bayes_shm.models.baseline.predictive._novelty import extrapolated
from bayes_shm.models.baseline.predictive._predictive import Predictive
from bayes_shm.monitoring._residuals import Law, Memory, Noise, Rows, Timing
from bayes_shm.terms import Creep

_NUDGE = 0.1  # training ranges on each side over which a slope is taken: enough to smooth a spline's wiggles
_SLOPE_ROWS, _SLOPE_DRAWS, _SLOPE_PARTS = 60, 20, 4  # few, since only the direction of the slopes counts


class Residuals:
    """`carried` is the share of the white noise that lingers, in a fit of format 1, which has no slow state."""

    def __init__(self, predictive: Predictive, carried: float) -> None:
        self._predictive, noise, layout, training = predictive, predictive.noise, predictive.layout, predictive.training
        self.identity = hashlib.sha256(predictive.draws["sigma"].tobytes()).hexdigest()[:16]
        self.features, self.conditions, self.scale = training.columns.features, layout.ranged, np.array(layout.scale)
        self.timing = Timing(layout.time_kind, layout.typical_step, layout.shortest_step)
        white, slow = noise.matrices(np.hypot(noise.average.sd, layout.floor)[None], np.ones((1, predictive.size)))
        persistence = np.median(predictive.draws["decay"]) if noise.is_serial else carried
        nu = None if noise.nu is None else float(np.median(noise.nu))
        self.noise = Noise(white[0], slow[0], persistence, carried, nu)
        creeps = sorted((term for term in layout.terms if isinstance(term, Creep)), key=lambda term: not term.optional)
        self.creeping = {name: not term.optional for term in creeps for name in term.features or self.features}
        values = np.where(training.observed, training.values, np.nan)
        self.training, self.caveat = self._rows(training.situation, values, training.error_variance), ""
        if "autocorrelation" not in predictive.draws and (correlation := serial_correlation(predictive)):
            self.caveat = (
                f"This fit has no slow state, yet its residuals have a serial correlation of up to {correlation:.2f}, "
                "so healthy wander may be reported as a change. Refit with " + option("serial", True) + "."
            )

    def read(self, frame: pd.DataFrame, *, new_group: bool, memory: Memory | None) -> Rows:
        layout, columns = self._predictive.layout, self._predictive.training.columns
        situation = layout.situation(frame, columns, new_group=new_group, memory=memory)
        situation = situation._replace(known=situation.known & ~np.isnan(situation.time))
        values, errors = read_features(frame, columns)
        return self._rows(situation, (values - layout.centre) / self.scale, (errors / self.scale) ** 2)

    def _rows(self, situation: Situation, values: np.ndarray, error_variance: np.ndarray) -> Rows:
        predictive = self._predictive

        def laws(which: np.ndarray) -> Iterator[tuple[slice, Law]]:
            for part, one in predictive.forecasts(situation.select(which)):
                distance = predictive.distance_beyond(situation.select(which[part]))
                yield part, Law(one.mean, one.white, one.slow, one.deviations, one.beyond, one.unseen, distance)

        conditions = np.array([situation.inputs[name] for name in self.conditions]).reshape(-1, len(values)).T
        novel = extrapolated(predictive.layout, predictive.training.situation, situation)
        places = situation.time, situation.group
        return Rows(values, error_variance, conditions, situation.known, novel, *places, situation.memory, laws)

    def blind_spots(self) -> list[str]:
        return blind_spots(self._predictive)

    def slopes(self, condition: str) -> list[np.ndarray]:
        situation, draws = self._predictive.training.situation, thin(self._predictive.n_draws, _SLOPE_DRAWS)
        some = situation.select(np.argsort(situation.inputs[condition])[thin(len(situation.known), _SLOPE_ROWS)])
        up, down = (
            self._predictive.trend(some._replace(inputs=some.inputs | {condition: some.inputs[condition] + by}), draws)
            for by in (_NUDGE, -_NUDGE)
        )
        slopes = (up - down).T / (2 * _NUDGE * np.sqrt(len(draws)))
        return [part.mean(axis=1) for part in [slopes, *np.array_split(slopes, _SLOPE_PARTS, axis=1)]]

"""The POD of trials that record only whether each flaw was found."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_shm._columns import column, refuse_rows
from bayes_shm.models.pod._check import Test, hit_miss_tests
from bayes_shm.models.pod._data import Design
from bayes_shm.models.pod._fit import PODFit
from bayes_shm.models.pod._handbook import separated
from bayes_shm.models.pod._links import LINKS
from bayes_shm.models.pod._options import _HitMissOptions

_OUTCOMES = {"hit": 1, "true": 1, "yes": 1, "miss": 0, "false": 0, "no": 0}


def weaknesses(design: Design, hits: np.ndarray, name: str) -> Iterator[str]:
    yield from design.weaknesses(hits, name)
    if np.ptp(hits) == 0:
        yield (
            f"Every trial is a {'hit' if hits[0] else 'miss'} (complete separation), so the curve is wide and "
            f"leans on the priors. Test {'smaller' if hits[0] else 'larger'} flaws."
        )
    elif separated(design.sizes, hits):
        yield (
            "No miss is larger than any hit (complete separation), so only the prior limits how steep the curve "
            "is. Test more flaws near the size where misses turn to hits."
        )


def read_hits(frame: pd.DataFrame, name: str) -> np.ndarray:
    values = column(frame, name)
    plain = [_OUTCOMES.get(value.strip().casefold(), value) if isinstance(value, str) else value for value in values]
    hits = pd.to_numeric(pd.Series(plain, dtype=object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    refuse_rows(values, ~np.isin(hits, (0, 1)), "neither a hit nor a miss", "Write 1 for a hit and 0 for a miss")
    return hits.astype(int)


class HitMissPODFit(PODFit[_HitMissOptions]):
    """A fitted `HitMissPOD`, with the methods of `PODFit`.

    Attributes
    ----------
    idata
        Shows what `PODFit` describes, on the scale of the link, and `floor` and `ceiling` if they were estimated.
    """

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        # The training trials' outcomes, simulated again for each draw.
        pod = self._probability(self._training_predictor(), np.zeros((1, 1)))
        return {"hit": rng.binomial(1, np.where(self._design.axis.blank(self._design.sizes), self._floor(), pod))}

    def _response(self, frame: pd.DataFrame) -> np.ndarray:
        return read_hits(frame, self.columns["hit"])

    def _weaknesses(self) -> Iterator[str]:
        return weaknesses(self._design, self._response(self._data), self.columns["hit"])

    def _tests(self) -> tuple[list[Test], np.ndarray]:
        hits, limits = self._response(self._data), (float(np.mean(self._floor())), float(np.mean(self._ceiling())))
        return hit_miss_tests(self._design, hits, LINKS[self.spec.link], self._offset(), limits), hits

    def _floor(self) -> np.ndarray | float:
        return self.draws("floor")[:, None] if self.spec.floor is True else self.spec._fixed_limits[0]

    def _ceiling(self) -> np.ndarray | float:
        return self.draws("ceiling")[:, None] if self.spec.ceiling is True else self.spec._fixed_limits[1]

    def _probability(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return self._floor() + (self._ceiling() - self._floor()) * LINKS[self.spec.link].average(mean, variance)

    def _log_density(
        self, response: np.ndarray, mean: np.ndarray, variance: np.ndarray, blank: np.ndarray
    ) -> np.ndarray:
        if not (self.spec._has_limits or variance.any() or blank.any()):
            return LINKS[self.spec.link].log_probability(response, mean)
        pod = np.where(blank, self._floor(), self._probability(mean, variance))
        return np.log(np.maximum(np.where(response, pod, 1 - pod), 1e-300))

"""The normal law of a specimen's state, given the population's parameters.

A state is one vector: the true x at the first reading less that reading's; the weights of the shared errors, if
standard errors were stated; and the log speed at each knot. Its mean, and the *effects* of the covariates on the log
rate, are linear in the `coefficients`. Its covariance depends on the `scales`.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_shm._priors import Prior
from bayes_shm.models.degradation._layout import N_DEPARTURES, KnotGrid

N_SHARED = 4
NUGGET = 1e-6  # added to the variance of the log speed, which keeps its covariance well conditioned

type Scales = Mapping[str, Any]


class Population(NamedTuple):
    """Draws of the parameters, along the first axis; `reading_sd` and `wander_length` are shares of the extent."""

    coefficients: np.ndarray
    scales: Scales

    def take(self, draws: np.ndarray) -> "Population":
        return Population(self.coefficients[draws], {name: value[draws] for name, value in self.scales.items()})


@dataclass(frozen=True)
class Structure:
    """Which terms there are, and their matrices at some knots."""

    layout: KnotGrid
    knots: np.ndarray
    has_errors: bool

    @functools.cached_property
    def terms(self) -> dict[str, slice]:
        """Where each parameter stands among the coefficients."""
        law, has_load = self.layout.law, self.layout.has_load
        counts = {
            "log_rate": 1,
            "exponent": law.exponent is None,
            "load_exponent": has_load and law.name != "paris",
            "coefficient": len(self.layout.centre) - has_load,
            "departure": N_DEPARTURES,
        }
        ends = np.cumsum(list(counts.values())).tolist()
        return {name: slice(end - count, end) for (name, count), end in zip(counts.items(), ends, strict=True) if count}

    @property
    def scale_names(self) -> list[str]:
        absent = {"exponent_sd": "exponent" not in self.terms, "shared_fraction": not self.has_errors}
        names = "rate_sd", "exponent_sd", "wander_sd", "wander_length", "departure_sd", "reading_sd", "shared_fraction"
        return [name for name in names if not absent.get(name)]

    @property
    def first_speed(self) -> int:
        return 1 + N_SHARED * self.has_errors

    @property
    def n_state(self) -> int:
        return self.first_speed + len(self.knots)

    @functools.cached_property
    def driver(self) -> np.ndarray:
        return self.layout.driver(self.knots) - self.layout.driver(self.layout.middle)

    @functools.cached_property
    def design(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean state and then the effects, as `offset + matrix @ coefficients`."""
        layout, terms, load = self.layout, self.terms, self.n_state
        offset = np.zeros(self.n_state + len(layout.centre))
        matrix, speed = np.zeros((len(offset), terms["departure"].stop)), slice(self.first_speed, self.n_state)
        by_exponent = offset.copy()
        by_exponent[speed] = self.driver
        if "load_exponent" in terms:
            matrix[load, terms["load_exponent"]] = 1
        elif layout.has_load:
            by_exponent[load] = 1
        if layout.law.exponent is None:
            matrix[:, terms["exponent"]] = by_exponent[:, None]
        else:
            offset += layout.law.exponent * by_exponent
        # This makes the prior level in size near the first reading. One level in log size would answer vague readings
        # with a tiny flaw and a long life.
        offset[0] = layout.is_log * layout.start_sd**2
        offset[speed] -= layout.log_stretch(self.knots)
        matrix[speed, terms["log_rate"]] = 1
        matrix[speed, terms["departure"]] = layout.departure_basis(self.knots)
        if "coefficient" in terms:
            np.fill_diagonal(matrix[load + layout.has_load :, terms["coefficient"]], 1)
        return offset, matrix

    def mean(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean state and the effects."""
        both = self.design[0] + coefficients @ self.design[1].T
        return both[..., : self.n_state], both[..., self.n_state :]

    @functools.cached_property
    def distance(self) -> np.ndarray:
        return np.abs(self.knots[:, None] - self.knots) / self.layout.span

    @functools.cached_property
    def _unseen(self) -> np.ndarray:
        return self.layout.unseen_departure(self.knots)

    def covariance(self, scales: Scales) -> np.ndarray:
        """That of the state, for scales of any shape."""
        wide = {name: np.asarray(value)[..., None, None] for name, value in scales.items()}
        speed = speed_covariance(np, wide, self.driver, self.distance) + wide["departure_sd"] ** 2 * self._unseen
        first, whole = self.first_speed, np.zeros((*speed.shape[:-2], self.n_state, self.n_state))
        whole[..., first:, first:], whole[..., 0, 0] = speed, self.layout.start_sd**2
        if self.has_errors:
            whole[..., 1, 1] = 1
            whole[..., 2:first, 2:first] = (wide["shared_fraction"] + NUGGET) * np.eye(first - 2)
        return whole

    def normal_priors(self, priors: Mapping[str, Prior]) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients' prior means and deviations; the departure's are to be multiplied by `departure_sd`."""
        count = self.design[1].shape[1]
        mean, sd = np.zeros(count), np.ones(count)
        for name, part in self.terms.items():
            if name != "departure":
                mean[part], sd[part] = priors[name].parameters["mu"], priors[name].parameters["sigma"]
        return mean, sd


def speed_covariance(xp: Any, scales: Scales, driver: Any, distance: Any) -> Any:
    """A specimen's own level, exponent and wander, in NumPy or PyTensor."""
    total = scales["rate_sd"] ** 2 + scales["wander_sd"] ** 2 * xp.exp(-distance / scales["wander_length"])
    if "exponent_sd" in scales:
        total = total + scales["exponent_sd"] ** 2 * xp.outer(driver, driver)
    return total + NUGGET * xp.eye(driver.shape[0])

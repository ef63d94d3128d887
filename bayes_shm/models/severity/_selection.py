"""The floor under the scatter, how far it grows and how far the curves saturate, chosen by the training rows."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayes_shm._priors import Prior
from bayes_shm.models.severity._design import Design, Rows, Shape, damage_states
from bayes_shm.models.severity._likelihood import Statistics, summarise, training_evidence, with_gradient

_FLOORS = (0.01, 0.03, 0.1, 0.3)
_GROWTHS = (0.4, 0.8, 1.3, 2.0, 3.0)  # the log of the scatter at the largest severity over that at the least
_SATURATIONS = (1.0, 3.0, 10.0, 30.0)  # the largest severity over the one at which the slope has halved
_CHARGE = 2.0  # the log evidence that each must add, for its prior odds


def best_design(rows: Rows, shape: Shape, priors: Mapping[str, Prior], *, saturating: bool, growing: bool) -> Design:
    """The design of highest evidence, with each choice made in turn."""
    plain, states = Design.of(rows, shape), damage_states(rows)
    normal = _log_normal(plain, priors)

    def peak(evidence: Statistics) -> float:
        return _peak(evidence, *normal)[0]

    def of_rows(**choices: float) -> float:
        return peak(training_evidence(Design.of(rows, shape, **choices), rows))

    def of_states(floor: float) -> float:
        """What states have in common scatters as repeats do, unless those hardly differ in some direction."""
        return of_rows(floor=floor) - peak(_within_states(Design.of(rows, shape, floor=floor), rows, states))

    repeated = states[0] >= 0 and len(states) >= 2 * plain.n_states and len(plain.centre) > 1
    floor = _best(of_states, _FLOORS) if repeated else 0.0
    growth = _best(lambda value: of_rows(floor=floor, growth=value), _GROWTHS) if growing else 0.0
    saturation = 0.0
    if saturating and rows.severity.max() > 0:
        saturation = _best(lambda value: of_rows(floor=floor, growth=growth, saturation=value), _SATURATIONS)
    return Design.of(rows, shape, saturation, growth, floor)


def modal_log_scales(design: Design, rows: Rows, priors: Mapping[str, Prior]) -> np.ndarray:
    """The logarithms of the prior scales at about the peak of their posterior."""
    return _peak(training_evidence(design, rows), *_log_normal(design, priors))[1]


def _log_normal(design: Design, priors: Mapping[str, Prior]) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of a normal prior for each log scale, matched to the given one."""
    low, centre, high = np.log([priors[name].to_scipy().ppf(ndtr([-1, 0, 1])) for name in design.scale_names]).T
    return centre, (high - low) / 2


def _best(score: Callable[[float], float], values: Sequence[float]) -> float:
    """The value of highest score, or zero if none gains enough."""
    return (0.0, *values)[int(np.argmax([score(0.0) + _CHARGE, *map(score, values)]))]


def _within_states(design: Design, rows: Rows, states: np.ndarray) -> Statistics:
    """The evidence in the differences between repeats alone."""

    def centred(values: np.ndarray) -> np.ndarray:
        return values - pd.DataFrame(values).groupby(states).transform("mean").to_numpy()

    columns = centred(design.training_matrix(rows))
    columns[:, 0] = 1
    evidence = summarise(design, columns, centred(rows.features) + design.centre)
    return evidence._replace(n_contrasts=np.array(float(len(states) - design.n_states)))


def _peak(evidence: Statistics, mean: np.ndarray, sd: np.ndarray) -> tuple[float, np.ndarray]:
    """The greatest log density of the rows and log scales together, under normal priors, and where it is."""
    from scipy.optimize import minimize

    def loss(at: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, gradient = with_gradient(evidence, at)
        except np.linalg.LinAlgError:
            return 1e12, np.zeros(len(at))
        return (((at - mean) / sd) ** 2).sum() / 2 - value, (at - mean) / sd**2 - gradient

    limits = list(zip(mean - 6 * sd, mean + 6 * sd, strict=True))
    found = minimize(loss, mean, jac=True, method="L-BFGS-B", bounds=limits, options={"ftol": 0, "gtol": 0.05})
    return -float(found.fun), found.x

"""The maximum-likelihood figures of MIL-HDBK-1823A (2009), appendix G."""

from collections.abc import Callable
from typing import Any, TypedDict

import numpy as np
from scipy.special import log_ndtr, ndtri

from bayes_shm._errors import warn
from bayes_shm.models.pod._data import Design
from bayes_shm.models.pod._links import Link, censored_normal

_DEVIANCE = float(ndtri(0.975) ** 2)  # 3.84, as in the handbook's examples; a one-sided 95 % bound would take 2.71
_STEPS = 2.0 ** np.arange(-3, 9)  # standard deviations of size beyond a90 at which the profile is tried


class HandbookFigures(TypedDict):
    """The handbook's sizes; NaN where the likelihood has no maximum."""

    a50: float
    a90: float
    a90_95: float


def separated(sizes: np.ndarray, hits: np.ndarray) -> bool:
    """Whether no miss is larger than any hit, so that the likelihood grows for ever with the slope."""
    return bool(sizes[hits == 0].max(initial=-np.inf) <= sizes[hits == 1].min(initial=np.inf))


def hit_miss_figures(design: Design, hits: np.ndarray, link: Link) -> HandbookFigures:
    """The two-parameter curve, with a90/95 from the profile likelihood of a90."""
    from scipy.optimize import brentq, minimize_scalar

    x, repeats = design.standard_sizes, design.repeats
    if separated(x, hits):
        return _undefined("hits and misses do not overlap in size")

    def deviance(eta: np.ndarray) -> float:
        return -2 * float(link.log_probability(hits, eta).sum()) / repeats

    best = _minimum(lambda line: deviance(line[0] + line[1] * x), [0.0, 1.0])
    if not best.success or best.x[1] <= 0:
        return _undefined("hits do not become more frequent with size")
    x50, x90 = (link.quantile(np.array([0.5, 0.9])) - best.x[0]) / best.x[1]

    def excess(size: float) -> float:
        profile = minimize_scalar(
            lambda log_slope: deviance(link.quantile(0.9) + np.exp(log_slope) * (x - size)),
            bounds=(-15, np.log(best.x[1]) + 1),
            method="bounded",
        )
        return profile.fun - best.fun - _DEVIANCE

    beyond = next((x90 + step for step in _STEPS if excess(x90 + step) > 0), None)
    return _figures(design, x50, x90, np.inf if beyond is None else brentq(excess, x90, beyond))


def signal_figures(design: Design, signals: np.ndarray, side: np.ndarray, decision: float) -> HandbookFigures:
    """The censored regression of standardised signals, with a90/95 from the delta method."""
    predictors = np.column_stack([np.ones(len(signals)), design.standard_sizes])
    if (side == 0).sum() < 3:
        return _undefined("fewer than three signals lie between the floor and the ceiling")
    best = _minimum(lambda p: -censored_normal(signals, side, predictors @ p[:2], np.exp(p[2])).sum(), [0.0, 1.0, -1.0])
    intercept, slope, sd = best.x[0], best.x[1], np.exp(best.x[2])
    if not best.success or slope <= 0 or sd < 1e-7:
        return _undefined("the signal does not rise with size, or has no scatter")
    x50 = (decision - intercept) / slope
    x90 = x50 + ndtri(0.9) * sd / slope
    # In Olsen's parameters, (intercept, slope, 1) / sd, the information and the gradient of x90 are simple.
    rows = np.column_stack([predictors, -signals])
    margin = side * (rows @ [intercept, slope, 1.0]) / sd
    hazard = np.exp(-0.5 * margin**2 - 0.5 * np.log(2 * np.pi) - log_ndtr(margin))
    information = rows.T * np.where(side, hazard * (hazard + margin), 1.0) @ rows
    information[2, 2] += (side == 0).sum() * sd**2
    gradient = np.array([-1.0, -x90, decision]) * sd / slope
    variance = design.repeats * gradient @ np.linalg.solve(information, gradient)
    return _figures(design, x50, x90, x90 + ndtri(0.95) * np.sqrt(variance))


def _minimum(function: Callable[[np.ndarray], float], start: list[float]) -> Any:
    from scipy.optimize import minimize

    return minimize(function, start, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9, "maxiter": 3000})


def _figures(design: Design, *standard: float) -> HandbookFigures:
    a50, a90, bound = design.axis.value(design.axis.scale * np.array(standard)).tolist()
    if bound > design.sizes.max():
        name = "a90" if a90 > design.sizes.max() else "a90/95"
        warn(f"The handbook's {name} is not reached within the data, whose largest size is {design.sizes.max():.4g}.")
    return HandbookFigures(a50=a50, a90=a90, a90_95=bound)


def _undefined(reason: str) -> HandbookFigures:
    warn(f"The handbook's maximum-likelihood figures do not exist here, since {reason}. They are given as NaN.")
    return HandbookFigures(a50=np.nan, a90=np.nan, a90_95=np.nan)

"""The white noise and the slow state as the posterior has them, draw by draw and on average; all standardised."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayes_shm._shared import thin
from bayes_shm.models.baseline.design._layout import BaselineLayout
from bayes_shm.models.baseline.predictive._likelihood import White

_AVERAGED_DRAWS = 500  # enough to put the error of a mean at a twentieth of the posterior deviation


class Draw(NamedTuple):
    """The noise of some records at one draw. The slow part is `slow_scale * (slow_root @ state)`."""

    white: White
    slow_scale: np.ndarray  # (record, feature)
    slow_root: np.ndarray  # (feature, component), with no columns where there is no slow state


class Average(NamedTuple):
    """The posterior's typical noise where the conditions add nothing to the log scatter."""

    sd: np.ndarray
    correlation: np.ndarray
    common: np.ndarray  # the scale matrix of the white factors
    slow: np.ndarray  # the covariance of the slow part


class Noise:
    def __init__(self, layout: BaselineLayout, draws: Mapping[str, Any]) -> None:
        self._layout, self._draws = layout, draws
        self.n_draws, self.size = draws["coefficient_scaled"].shape[:2]
        self.nu = 2 + draws["nu_minus_two"] if "nu_minus_two" in draws else None
        self.is_serial = "state" in draws

    def at(self, draw: int, design: np.ndarray) -> Draw:
        """The noise at one draw, for records with that design of the scatter."""
        sd, correlation, factors, slow_root = self._parameters(draw)
        white, slow = (np.exp(design @ part[draw].T) for part in self._scatter)
        nu = None if self.nu is None else self.nu[draw]
        return Draw(White(self._floored(sd * white), correlation, factors, nu), slow, slow_root)

    def _parameters(self, draw: int) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None, np.ndarray]:
        draws, none = self._draws, np.empty((self.size, 0))
        if self._layout.rank:
            loadings, share = draws["loading_scaled"][draw], draws["autocorrelation"][draw] if self.is_serial else 0.0
            slow = np.sqrt(share) * loadings if self.is_serial else none
            return draws["unique_scaled"][draw], None, np.sqrt(1 - share) * loadings, slow
        sd, correlation = _split(draws["covariance_scaled"][draw])
        return (
            sd,
            correlation,
            None,
            np.linalg.cholesky(draws["slow_covariance_scaled"][draw]) if self.is_serial else none,
        )

    def _floored(self, scale: np.ndarray) -> np.ndarray:
        return np.hypot(scale, self._layout.floor)

    @functools.cached_property
    def _scatter(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients (draw, feature, column) of the log scale of the white and of the slow part."""
        white = self._draws.get("scatter_coefficient", np.zeros((self.n_draws, self.size, 0)))
        return white, self._draws.get("slow_scatter_coefficient", np.broadcast_to(0.0, white.shape))

    @functools.cached_property
    def average(self) -> Average:
        """Deviations are averaged as if lognormal, so that a few huge draws of a barely known one do not rule."""
        which, zero = thin(self.n_draws, _AVERAGED_DRAWS), np.zeros((self.size, self.size))
        log_sds, correlation, common, slow = [], zero, zero, zero
        for draw in which:
            sd, own, factors, root = self._parameters(draw)
            slow_sd, slow_correlation = _split(root @ root.T) if self.is_serial else (sd, zero)
            log_sds.append(np.log([sd, slow_sd]))
            correlation, slow = correlation + (np.eye(self.size) if own is None else own), slow + slow_correlation
            common = common if factors is None else common + factors @ factors.T
        sd, slow_sd = np.exp(np.mean(log_sds, axis=0) + np.minimum(np.var(log_sds, axis=0), 0.5))
        return Average(
            sd, correlation / len(which), common / len(which), np.outer(slow_sd, slow_sd) * slow / len(which)
        )

    def scales(self, design: np.ndarray, unseen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The typical scale (record, feature) of the white noise, and the factor on the slow part's.

        `unseen` (record, term) is the variance that each term's unseen levels add, over its squared scale.
        """
        if not design.shape[1]:
            ones = np.ones((len(design), self.size))
            return self._floored(self.average.sd * ones), ones
        extra = (unseen @ (self._draws["scatter_scale"] ** 2).mean(axis=0))[:, None]
        white, slow = (
            np.exp(design @ mean.T + ((design @ covariance) * design).sum(axis=2).T + more)
            for (mean, covariance), more in zip(self._scatter_moments, (extra, 0), strict=True)
        )
        return self._floored(self.average.sd * white), slow

    def matrices(self, white_scale: np.ndarray, slow_scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The white noise's scale matrix and the slow part's covariance (record, feature, feature) at those scales."""
        average = self.average
        white = average.correlation * white_scale[:, :, None] * white_scale[:, None, :] + average.common
        return white, average.slow * slow_scale[:, :, None] * slow_scale[:, None, :]

    @functools.cached_property
    def _scatter_moments(self) -> list[tuple[np.ndarray, np.ndarray]]:
        deviations = ((part - part.mean(axis=0)).transpose(1, 0, 2) for part in self._scatter)
        return [(part.mean(axis=0), d.mT @ d / self.n_draws) for part, d in zip(self._scatter, deviations, strict=True)]

    @functools.cached_property
    def tail_factor(self) -> float:
        """The variance, over the Student-t's squared scale, of the normal that has the same 1 % limits."""
        return 1.0 if self.nu is None else float(special.stdtrit(np.median(self.nu), 0.995) / special.ndtri(0.995)) ** 2


def _split(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sd = np.sqrt(covariance.diagonal())
    return sd, covariance / np.outer(sd, sd)

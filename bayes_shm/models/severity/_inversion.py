"""Bayes' rule on a grid of severities: the likelihood of each record at each point."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_shm._shared import chunks
from bayes_shm.models.severity._curves import Part
from bayes_shm.models.severity._design import Design
from bayes_shm.models.severity._forward import Forward

EXTRAPOLATION = "extrapolation_slope"
_FEWEST_CELLS, _MOST_CELLS = 160, 2000
_GOLDEN = (5**0.5 - 1) / 2
_NEGLIGIBLE, _HUGE = -80.0, 1e30  # within single precision


class Guards(NamedTuple):
    """What acts when the model is inverted. `slopes` are the draws of `EXTRAPOLATION`."""

    monotone: bool
    nu: float
    slopes: np.ndarray
    discrepancies: tuple[float, float] = (0.0, 0.0)  # for a known group, and for a new one


class Cases(NamedTuple):
    """What is to be sized: single records, or the means of `counts` records of one state.

    A case's design columns at severity `s` are those of the reference case at `s`, plus `shift + line(s) * tilt`.
    Its remainders (case, term) are added to the reference's; a `stranger` comes from a new group.
    """

    features: np.ndarray
    shift: np.ndarray
    tilt: np.ndarray
    remainder: np.ndarray
    counts: np.ndarray
    stranger: np.ndarray

    @classmethod
    def of(cls, design: Design, features: np.ndarray, conditions: np.ndarray, groups: np.ndarray) -> "Cases":
        """One case a record, with the features scaled."""
        points, ones = design.severity_knots[[0, -1]], np.ones(len(groups))
        reference = design.reference(points)
        first, second = (design.matrix(point * ones, conditions, groups) for point in points)
        # Rounding leaves exact zeros where nothing differs from the reference, and those are skipped later.
        low, high = first.columns - reference.columns[0], second.columns - reference.columns[1]
        of_conditions = ["condition" in term.scales for term in design.layout]
        return cls(
            (features - design.centre) / design.scatter,
            ((low + high) / 2).round(10),
            ((high - low) / np.ptp(design.severity.line(points))).round(10),
            first.remainder * of_conditions,
            ones,
            (groups < 0) & (design.n_groups > 0),
        )

    def take(self, rows: np.ndarray | slice) -> "Cases":
        """Some of the cases."""
        return Cases(*(values[rows] for values in self))

    def against(self, design: Design, healthy: "Cases") -> "Cases":
        """The cases as changes from undamaged ones of the same specimens, in which a specimen's offset cancels."""
        zero, scales = np.zeros(1), [term.scales for term in design.layout]
        columns, remainder = design.reference(zero)
        offsets = [names in (("group",), ("shared_group",)) for names in scales]
        remainder = self.remainder + healthy.remainder + remainder - np.outer(self.stranger, offsets)
        remainder[:, scales.index(())] += design.noise(zero) ** 2 / healthy.counts  # the constant's unit is the noise
        shift = self.shift - columns - healthy.shift - design.severity.line(zero) * healthy.tilt
        return self._replace(features=self.features - healthy.features, shift=shift, remainder=remainder)

    def fused(self, sets: np.ndarray) -> "Cases":
        """The mean of each set of records, numbered from zero. A feature counts only if all of them have it."""
        order, counts = np.argsort(sets, kind="stable"), np.bincount(sets)
        starts = np.cumsum(counts) - counts
        means = (np.add.reduceat(values[order], starts) / counts[:, None] for values in self[:4])
        features, shift, tilt, remainder = means
        return Cases(features, shift, tilt, remainder, counts.astype(float), self.stranger[order][starts])


def grid_for(design: Design, forwards: Sequence[Forward], bounds: tuple[float, float]) -> np.ndarray:
    """Severities between the bounds, spaced at about half the standard deviation of an estimate."""
    deviation = np.sqrt(forwards[len(forwards) // 4].along_variance(design.reference(design.severity_knots)).min())
    step = deviation / design.gain * design.severity.spread / 2
    return np.linspace(*bounds, int(np.clip((bounds[1] - bounds[0]) / step, _FEWEST_CELLS, _MOST_CELLS)) + 1)


def persistence(
    design: Design, forwards: Sequence[Forward], cases: Cases, discrepancy: float, fused: bool
) -> np.ndarray:
    """The share of each case's variance, in mid-range, that does not average away over a specimen's records.

    That is all but the scatter and, between `fused` states, what the records of each have in common.
    """
    middle, (first, last) = design.severity_knots[[0, -1]].mean(keepdims=True), design.severity_knots[[0, -1]]
    (columns, known), strange = design.reference(middle), design.reference(middle, stranger=True).remainder
    columns = columns + cases.shift + design.severity.line(middle) * cases.tilt
    whole = Part(columns, np.where(cases.stranger[:, None], strange, known) + cases.remainder)
    states = [fused and term.scales in (("state",), ("shared_state",)) for term in design.layout]
    passing, noise = Part(0 * columns, known * states + 0 * cases.remainder), cases.counts**-0.5
    total, own = (
        np.mean([forward.along_variance(part, noise) for forward in forwards[::4]], axis=0) for part in (whole, passing)
    )
    return 1 - own / (total + 2 * (discrepancy * design.gain * np.sqrt(12) / (last - first)) ** 2)


def monotone_correction(design: Design, forward: Forward, severity: np.ndarray) -> np.ndarray:
    """The step (severity, feature) from each mean curve to the nearest monotone one (Lin and Dunson 2014)."""
    from scipy.optimize import isotonic_regression

    first, last = design.severity_knots[[0, -1]]
    inside = np.linspace(first, last, 101)
    curves = forward.moments(design.reference(inside))[0]
    signs = np.where(design.severity.line(inside) @ curves >= 0, 1.0, -1.0)
    fitted = np.column_stack([isotonic_regression(curve).x for curve in (curves * signs).T])
    given = forward.moments(design.reference(severity))[0] * signs
    result = np.column_stack([np.interp(severity, inside, curve) for curve in fitted.T])
    order = np.argsort(severity)
    above, below = order[severity[order] > last], order[severity[order] < first][::-1]
    # Beyond the training range a curve keeps whatever it gains in its own sense, and never turns back.
    result[above] += np.maximum.accumulate(np.maximum(given[above] - curves[-1] * signs, 0), axis=0)
    result[below] += np.minimum.accumulate(np.minimum(given[below] - curves[0] * signs, 0), axis=0)
    return (result - given) * signs


def extrapolated(design: Design, severity: np.ndarray, n_draws: int, slopes: np.ndarray) -> np.ndarray:
    """For each draw, where to read the curve: beyond the training range its slope is uncertain."""
    edge = np.clip(severity, *design.severity_knots[[0, -1]])
    ranks = np.argsort(np.arange(n_draws) * _GOLDEN % 1).argsort()  # even, and unrelated to the order of the draws
    return edge + np.quantile(slopes, (ranks[:, None] + 0.5) / n_draws, method="hazen") * (severity - edge)


def discrepancy_kernel(apparent: np.ndarray, true: np.ndarray, discrepancy: float) -> np.ndarray:
    """The chance (apparent, true) that a state of one severity looks like another: Student's t with 4 degrees."""
    step = apparent[1] - apparent[0]
    kernel = 1 + ((apparent[:, None] - true) / max(discrepancy, 1e-6 * step)) ** 2 / 4
    kernel = 1 / (kernel * kernel * np.sqrt(kernel))
    return kernel / kernel.sum(axis=0)


class Likelihood:
    """The density of cases along a grid of severities, averaged over draws of the prior scales.

    It is Student's t with `nu` degrees of freedom on the forward model's moments, so that a record which fits no
    severity well gets a wide posterior and not a confident wrong one.
    """

    def __init__(self, design: Design, forwards: Sequence[Forward], grid: np.ndarray, guards: Guards) -> None:
        step = grid[1] - grid[0]
        margin = min(int(np.ceil(4 * max(guards.discrepancies) / step)), len(grid) // 2)
        apparent = grid[0] + step * np.arange(-margin, len(grid) + margin)
        self._apparent, self._grid, self._discrepancies = apparent, grid, guards.discrepancies
        points = extrapolated(design, apparent, len(forwards), guards.slopes)
        columns, known = design.reference(points.ravel())
        strange = design.reference(points.ravel(), stranger=True).remainder if design.n_groups else known
        each = zip(forwards, points, *(np.split(part, len(points)) for part in (columns, known, strange)), strict=True)
        self._paths = [_Path(design, guards, *given) for given in each]

    def __call__(self, cases: Cases) -> np.ndarray:
        """The likelihood (case, severity), up to a factor for each case; NaN for a case with no features."""
        result = np.full((len(cases.counts), len(self._grid)), np.nan)
        traits = np.column_stack([~np.isnan(cases.features), cases.stranger])
        kinds, kind_of = np.unique(traits, axis=0, return_inverse=True)
        for k, (*present, stranger) in enumerate(kinds):
            alike = np.flatnonzero(kind_of == k)
            for part in chunks(len(alike), 8 * len(self._apparent)) if any(present) else ():
                sharp = self._averaged(cases.take(alike[part]), np.array(present), bool(stranger))
                result[alike[part]] = sharp @ self._kernels[int(stranger)] if any(self._discrepancies) else sharp
        return result

    @functools.cached_property
    def _kernels(self) -> list[np.ndarray]:
        return [discrepancy_kernel(self._apparent, self._grid, discrepancy) for discrepancy in self._discrepancies]

    def _averaged(self, cases: Cases, present: np.ndarray, stranger: bool) -> np.ndarray:
        total = np.zeros((len(cases.counts), len(self._apparent)))
        level = np.full((len(cases.counts), 1), -np.inf, np.float32)
        for path in self._paths:
            log_density = path.log_density(cases, present, stranger)
            new_level = np.maximum(level, log_density.max(axis=1, keepdims=True))
            total *= np.exp(level - new_level)
            total += np.exp(np.maximum(log_density - new_level, _NEGLIGIBLE))
            level = new_level
        return total


class _Path:
    """One draw's curve through the space of features, with the remainders of a known group and of a new one."""

    def __init__(
        self,
        design: Design,
        guards: Guards,
        forward: Forward,
        severity: np.ndarray,
        columns: np.ndarray,
        *remainders: np.ndarray,
    ) -> None:
        self._forward, self._nu, self._line = forward, guards.nu, design.severity.line(severity)
        self._remainders = [remainder @ forward.remainder_weights for remainder in remainders]
        self._noise = (design.noise(severity) ** 2).astype(np.float32)
        self._scores = columns @ forward.whitening
        self._means = self._scores @ forward.coefficients
        if guards.monotone:
            self._means += monotone_correction(design, forward, severity)

    def log_density(self, cases: Cases, present: np.ndarray, stranger: bool) -> np.ndarray:
        """The log density (case, severity) of the present features, up to a constant."""
        forward, scores, size = self._forward, self._scores, int(present.sum())
        axes, reach, log_size = whitened_axes(forward, present)
        loadings = forward.coefficients[:, present] @ axes
        # With no conditions and no groups every case has the same variances, which are then computed once.
        same = not (cases.shift.any() or cases.tilt.any() or cases.remainder.any()) and np.ptp(cases.counts) == 0
        rows = slice(1 if same else None)
        shift, tilt = cases.shift[rows] @ forward.whitening, cases.tilt[rows] @ forward.whitening
        by_case = cases.remainder[rows] @ forward.remainder_weights
        by_point = self._remainders[stranger]
        spread, shared = (
            self._squares(shift[:, part], tilt[:, part], scores[:, part], by_case[:, j], by_point[:, j])
            for j, part in enumerate((slice(forward.n_own), slice(forward.n_own, None)))
        )
        spread += self._noise / cases.counts[rows, None].astype(np.float32)
        miss = shift @ loadings - cases.features[:, present] @ axes
        turn, means = np.broadcast_to(tilt @ loadings, miss.shape), self._means[:, present] @ axes
        # Records with next to no scatter would fall between the points of the grid.
        spread = np.maximum(spread, ((np.gradient(means, axis=0) / 2) ** 2).sum(axis=1).astype(np.float32))
        along_spread = spread + reach * shared
        distance = self._squares(miss[:, :1], turn[:, :1], means[:, :1]) / along_spread
        distance += self._squares(miss[:, 1:], turn[:, 1:], means[:, 1:]) / spread
        log_spread = (size - 1) * np.log(spread) + np.log(along_spread) + 2 * log_size
        return -0.5 * (log_spread + (self._nu + size) * np.log(1 + distance / self._nu))

    def _squares(
        self,
        shift: np.ndarray,
        tilt: np.ndarray,
        points: np.ndarray,
        by_case: np.ndarray | float = 0.0,
        by_point: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """`|shift + line * tilt + points|^2 + by_case + by_point` as (case, severity), by one matrix product.

        The sum needs double precision. What follows it does not, and runs three times as fast in single.
        """
        line, ones = self._line, np.ones(len(self._line))
        left = [shift, (shift**2).sum(axis=1) + by_case, np.ones(len(shift))]
        right = [2 * points, ones, (points**2).sum(axis=1) + by_point]
        if tilt.any():
            left += [tilt, (shift * tilt).sum(axis=1), (tilt**2).sum(axis=1)]
            right += [2 * line[:, None] * points, 2 * line, line**2]
        return np.clip(np.column_stack(left) @ np.column_stack(right).T, 0, _HUGE).astype(np.float32)


def whitened_axes(forward: Forward, present: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Axes on which the present features scatter as white noise, with the damage direction first.

    Also that direction's squared length on them, and half the log determinant of the covariance.
    """
    root = np.linalg.cholesky(forward.covariance[np.ix_(present, present)])
    white = np.linalg.inv(root).T
    direction = forward.direction[present] @ white
    turn = np.linalg.qr(direction[:, None], mode="complete").Q
    return white @ turn, float(direction @ direction), float(np.log(np.diagonal(root)).sum())

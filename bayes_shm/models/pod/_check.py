"""Tests of a POD curve's assumptions, by the likelihood ratio against curves with one more parameter.

They need no sampling, so the handbook's figures and every fit get the same ones. Where readings share a flaw or a
group, the ratio is divided by its design effect (Rao and Scott 1981).
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr, chdtrc, ndtr

from bayes_shm._errors import warn
from bayes_shm._messages import joined, option
from bayes_shm.models.pod._data import Design
from bayes_shm.models.pod._links import LINKS, Link, censored_normal

# The chance that each test flags a true curve. Together they come to at most 5 % for either kind of trial.
_PLATEAU, _SHAPE, _ORDER = 0.025, 0.01, 0.0025
_HARMLESS = 0.02  # a fault that moves the POD at a90 by less is listed by `check`, but raises no warning
_FEWEST_ROWS = 10
_SORTED = 0.8  # beyond this correlation of size with row number, a drift cannot be told from a bend

type _Rows = Callable[[np.ndarray], np.ndarray]


class Test(NamedTuple):
    """One test: what it says if it fails, and the POD at standardised sizes once the fault is allowed for."""

    name: str
    p_value: float
    limit: float
    problem: str
    pod: _Rows | None = None

    @property
    def failed(self) -> bool:
        """Whether the assumption is rejected."""
        return self.p_value < self.limit


class Verdict(NamedTuple):
    """What the tests say of a curve's a90 and a90/95."""

    tests: list[Test]
    a90_stands: bool
    bound_stands: bool
    harmless: bool

    @property
    def problems(self) -> list[str]:
        """A sentence for each test that failed, and one more if a90/95 falls with them."""
        found = [test.problem for test in self.tests if test.failed]
        if not self.bound_stands:
            found.append(
                "The trials contradict a90/95: they do not show 90 % detection from that size on. Do not quote it."
            )
        return found

    @property
    def warning(self) -> str:
        """The problems, if they matter to a90."""
        return "" if self.harmless else joined(" ", self.problems)


def warn_of(verdict: Verdict) -> None:
    """One warning with all that was found, unless it leaves a90 where it is."""
    if verdict.warning:
        warn(verdict.warning)


def judge(tests: list[Test], design: Design, hits: np.ndarray, a90: float, bound: float) -> Verdict:
    """Whether a curve that allows for each fault found still has a POD of 0.9 from `bound` to the largest size."""
    largest, above = design.sizes.max(), design.sizes >= bound
    if above.any():
        found, count = hits[above].sum() / design.repeats, above.sum() / design.repeats
        words = (
            f"Only {hits[above].sum()} of the {above.sum()} trials at or above a90/95 were hits. Find out why "
            "large flaws are missed, and fit their hits and misses by a HitMissPOD with "
            + option("ceiling", True)
            + "."
        )
        p_value = float(bdtr(np.ceil(found), int(np.ceil(count)), 0.9))
        tests = [*tests, Test("misses above a90/95", p_value, _PLATEAU, words, np.zeros_like)]
    sizes = np.r_[min(a90, largest), np.linspace(bound if 0 < bound < largest else largest, largest, 20)]
    x, failed = design.axis.offset(sizes) / design.axis.scale, [test for test in tests if test.failed]
    curves = np.reshape([test.pod(x) for test in failed if test.pod], (-1, len(x)))
    least = curves[:, 1:].min(axis=0, initial=1.0)
    harmless = len(curves) == len(failed) and (np.abs(curves[:, 0] - 0.9) < _HARMLESS).all() and least.min() >= 0.9
    return Verdict(tests, bool(least.max() >= 0.9), bool(least.min() >= 0.9), bool(harmless))


def hit_miss_tests(
    design: Design, hits: np.ndarray, link: Link, offset: Any = 0.0, limits: tuple[float, float] = (0.0, 1.0)
) -> list[Test]:
    """The tests for a plateau below `limits[1]` and for a bend, with `offset` added to each row's predictor.

    Scatter that changes with size shows in hits and misses only as a bend.
    """
    x, (floor, ceiling), blank = design.standard_sizes, limits, design.axis.blank(design.sizes)
    if len(x) < _FEWEST_ROWS or np.ptp(hits) == 0:
        return []

    def pod(p: np.ndarray, at: np.ndarray, shift: Any = 0.0) -> np.ndarray:
        return floor + (ceiling - floor) * p[2] * link.cdf(np.clip(p[0] + at * (p[1] + p[3] * at) + shift, -40, 40))

    def rows(shift: Any) -> _Rows:
        return lambda p: np.log(np.abs(1 - hits - pod(p, x, shift)) + 1e-12) * ~blank

    plain = _best(rows(offset), [0.0, 1.0, 1.0, 0.0], [0, 1])
    lower = np.array([2 * plain[0], 2 * plain[1], 0.85, 0.0])
    level, bent = _best(rows(offset), lower, [0, 1, 2], share=2), _best(rows(offset), plain, [0, 1, 3])
    height = floor + (ceiling - floor) * level[2]

    def levelled(at: np.ndarray) -> np.ndarray:
        """Nothing is certified unless the plateau itself lies above 0.9 with 95 % confidence."""
        pooled = _best(rows(0.0), level, [0, 1, 2], share=2)
        held = _best(rows(0.0), [*pooled[:2], (0.9 - floor) / (ceiling - floor), 0.0], [0, 1])
        return pod(pooled, at) * (_p_value(rows(0.0), held, pooled, design) < 0.1)

    plateau = Test(
        "plateau",
        _p_value(rows(offset), plain, level, design) / 2,  # the null lies on the boundary
        _PLATEAU,
        (
            f"Detection levels off near {height:.0%}, which the curve does not allow for. Find out why large "
            "flaws are missed, and fit their hits and misses by a HitMissPOD with " + option("ceiling", True) + "."
        ),
        levelled,
    )
    if plateau.failed:  # which is a bend too
        return [plateau]
    words = (
        "The hits do not follow the curve's shape. Try another link, log_size or "
        + option("floor", True)
        + ", and compare the fits."
    )
    p_value = _p_value(rows(offset), plain, bent, design)
    return [plateau, Test("curvature", p_value, _SHAPE, words, lambda at: pod(_best(rows(0.0), bent, [0, 1, 3]), at))]


def signal_tests(
    design: Design, signals: np.ndarray, side: np.ndarray, decision: float, offset: Any = 0.0
) -> list[Test]:
    """The tests for a plateau, a bend, uneven scatter and the order of the rows, on standardised signals."""
    x, measured = design.standard_sizes, side == 0
    if measured.sum() < _FEWEST_ROWS:
        return []

    def moments(p: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return p[0] + at * (p[1] + p[3] * at), np.exp(np.clip(p[2] + p[4] * at, -12, 5))

    def rows(shift: Any) -> _Rows:
        return lambda p: censored_normal(signals - shift, side, *moments(p, x))

    def residuals(p: np.ndarray) -> np.ndarray:
        mean, sd = moments(p, x)
        return (signals - offset - mean) / sd

    def pod(at: np.ndarray) -> np.ndarray:
        mean, sd = moments(_best(rows(0.0), both, range(5)), at)
        return ndtr((mean - decision) / sd)

    slope, intercept = np.polyfit(x, signals - offset, 1)
    start = [intercept, slope, np.log(np.std(signals - offset - intercept - slope * x) + 1e-5), 0.0, 0.0]
    plain = _best(rows(offset), start, [0, 1, 2])
    bent, uneven = _best(rows(offset), plain, [0, 1, 2, 3]), _best(rows(offset), plain, [0, 1, 2, 4])
    both = _best(rows(offset), bent, range(5))
    small = measured.sum() / (measured.sum() - 5)
    tails = max(1.0, (np.mean(residuals(bent)[measured] ** 4) - 1) / 2)  # Koenker 1981
    axes = "Change log_size or log_signal, plot the signal against the size, or fit only the sizes near the threshold."
    return [
        *hit_miss_tests(design, (signals > decision).astype(int), LINKS["logit"])[:1],
        Test(
            "curvature",
            _p_value(rows(offset), uneven, both, design, small),
            _SHAPE,
            f"The signal bends {'away from' if both[3] > 0 else 'over, below'} the straight line. {axes}",
            pod,
        ),
        Test(
            "uneven scatter",
            _p_value(rows(offset), bent, both, design, small * tails),
            _SHAPE,
            f"The scatter of the signal is {np.exp(both[4] * np.ptp(x)):.2g} times as large at the largest size as "
            f"at the smallest, where the model has it even. {axes}",
            pod,
        ),
        *([] if design.timing else _order_tests(design, residuals(both), measured)),
    ]


def _order_tests(design: Design, residuals: np.ndarray, measured: np.ndarray) -> list[Test]:
    """Whether errors follow their neighbours in the table, or drift down it. Each flaw counts once."""
    flaws = next((factor.codes for factor in design.factors if factor.is_flaw), np.arange(len(residuals)))
    rows = np.flatnonzero(measured)
    rows = np.sort(rows[np.unique(flaws[rows], return_index=True)[1]])
    if len(rows) < _FEWEST_ROWS:
        return []
    series = design.groups[0].codes[rows] if design.groups else np.zeros(len(rows), int)
    by_series = np.argsort(series, kind="stable")
    errors = residuals[rows] - residuals[rows].mean()
    products = (errors[by_series][1:] * errors[by_series][:-1])[np.diff(series[by_series]) == 0]
    correlation = products.sum() / max(len(products), 1) / (errors.var() + 1e-12)
    cure = (
        "so a90/95 is too small. If the rows are in the order of reading, give fit their date or number as "
        + option("order")
        + "."
    )
    words: str = f"Errors in neighbouring rows are correlated ({correlation:.2f}), " + cure
    tests = [Test("serial correlation", float(ndtr(-correlation * np.sqrt(len(products)))), _ORDER, words)]
    if not design.groups and errors.any() and abs(np.corrcoef(rows, design.standard_sizes[rows])[0, 1]) < _SORTED:
        trend = np.corrcoef(rows, errors)[0, 1]
        score = np.arctanh(min(abs(trend), 0.999)) * np.sqrt(len(rows) - 3)
        words = f"The signal drifts {'up' if trend > 0 else 'down'} from the first row to the last, "
        tests.append(Test("drift", float(2 * ndtr(-score)), _ORDER, words + cure.replace(" is ", " may be ", 1)))
    return tests


def _best(rows: _Rows, start: Any, free: Sequence[int], share: int | None = None) -> np.ndarray:
    """The parameters of greatest likelihood when those `free` move; the one at `share` stays between 0 and 1."""
    from scipy.optimize import minimize

    point, moving = np.array(start, dtype=float), list(free)

    def deviance(values: np.ndarray) -> float:
        point[moving] = values
        return -2 * float(rows(point).sum())

    bounds = [(0.01, 1.0) if k == share else (-100.0, 100.0) for k in moving]
    point[moving] = minimize(deviance, point[moving], method="SLSQP", bounds=bounds, options={"ftol": 1e-5}).x
    return point


def _p_value(rows: _Rows, narrow: np.ndarray, wide: np.ndarray, design: Design, inflation: float = 1.0) -> float:
    gains = rows(wide) - rows(narrow)
    if gains.sum() <= 1e-6:
        return 1.0
    centred = gains - gains.mean()
    effects = [np.sum(np.bincount(factor.codes, centred) ** 2) / (centred @ centred) for factor in design.factors]
    return float(chdtrc(1, 2 * gains.sum() / max([1.0, *effects]) / inflation))

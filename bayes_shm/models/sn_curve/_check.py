"""A fitted curve against its own tests, level by level."""

import numpy as np
import pandas as pd
from scipy import special

from bayes_shm._messages import option
from bayes_shm.models._findings import Findings
from bayes_shm.models.sn_curve._data import Tests

_BANDS = 6  # of stress, at most: enough to show a bend, with several tests in each
_SIGNIFICANCE = 0.003  # of each of three tests, so that a right model is faulted once in a hundred fits
_TIED = 3  # failures at exactly the longest life, which chance does not give


def findings(tests: Tests, survival: np.ndarray, earlier: np.ndarray, *, has_limit: bool) -> Findings:
    """`survival` is each test's predicted chance of outlasting its cycles, and `earlier` the longest failure's.

    A right model makes their normal scores standard. A run-out has a score above its own, and so stands in with the
    expected value and square of such scores.
    """
    survival = np.clip(survival, 1e-12, 1 - 1e-12)
    score = -special.ndtri(survival)
    hazard = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) / survival
    expected, square = np.where(tests.runout, [hazard, 1 + score * hazard], [score, score**2])
    levels, rank = np.unique(tests.stress, return_inverse=True)
    rows = {"stress": tests.stress, "run-outs": tests.runout, "score": expected, "square": square}
    bands = pd.DataFrame(rows).groupby(rank * min(len(levels), _BANDS) // len(levels))
    table = bands.mean().assign(**{"tests": bands.size(), "run-outs": bands["run-outs"].sum()}).set_index("stress")
    problems, free = [], len(table) - 2 - has_limit
    cure = "Check the tests there." if has_limit else "Try " + option("fatigue_limit", True) + "."
    misfit = table["tests"] * table["score"] ** 2
    if free > 0 and special.chdtrc(free, misfit.sum()) < _SIGNIFICANCE:
        problems.append(f"The curve misses the tests, most of all near a stress of {misfit.idxmax():.4g}. " + cure)
    x = np.log(tests.stress) - np.log(tests.stress).mean()
    trend = x @ square / np.sqrt(2 * x @ x)  # Breusch and Pagan's score
    if 2 * special.ndtr(-abs(trend)) < _SIGNIFICANCE:
        side = "low" if trend < 0 else "high"
        problems.append(f"Lives scatter more at {side} stresses than the curve allows. " + cure)
    if np.prod(np.minimum(survival / np.maximum(earlier, 1e-12), 1)[tests.runout]) < _SIGNIFICANCE:
        last = tests.cycles[~tests.runout].max()
        problems.append(f"No specimen failed after {last:g} cycles, though by the curve several should have. " + cure)
    if np.ptp(tests.stress[~tests.runout]) == 0:
        problems.append("All the failures are at one stress, so the slope is little but its prior. Test at another.")
    if (tied := (~tests.runout & (tests.cycles == tests.cycles.max())).sum()) >= _TIED:
        problems.append(
            f"{tied} tests are taken to have failed at exactly {tests.cycles.max():g} cycles. If they were stopped "
            "there, mark them in a column and name it in " + option("runout") + "."
        )
    shown = table.assign(spread=np.sqrt(table["square"]))[["tests", "run-outs", "score", "spread"]]
    return Findings(problems, shown, "Normal scores by stress, whose mean should be near 0 and spread near 1")

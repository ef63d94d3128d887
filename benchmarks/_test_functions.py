"""Standard test functions of sensitivity analysis, their designs, and OpenTURNS' sparse chaos as the peer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats


@dataclass(frozen=True)
class Problem:
    """A function of independent uniform inputs, with its exact first-order and total indices where they are known."""

    name: str
    bounds: dict[str, tuple[float, float]]
    function: Callable[[np.ndarray], np.ndarray]
    first_order: np.ndarray | None = None
    total: np.ndarray | None = None

    @property
    def inputs(self):
        return list(self.bounds)

    @property
    def distributions(self):
        return {name: stats.uniform(lower, upper - lower) for name, (lower, upper) in self.bounds.items()}

    def runs(self, size, seed, noise=0.0):
        """A Latin hypercube with the output `y`; `noise` is a share of the output's standard deviation."""
        rng = np.random.default_rng(seed)
        unit = stats.qmc.LatinHypercube(len(self.bounds), rng=rng).random(size)
        x = stats.qmc.scale(unit, *np.transpose(list(self.bounds.values())))
        spread = self.runs(2000, 0)["y"].std() if noise else 0.0
        return pd.DataFrame(x, columns=self.inputs).assign(y=self.function(x) + noise * spread * rng.normal(size=size))


def _ishigami(a=7.0, b=0.1):
    one, two, pair = (1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8, 8 * b**2 * np.pi**8 / 225
    return Problem(
        "Ishigami",
        dict.fromkeys(["x1", "x2", "x3"], (-np.pi, np.pi)),
        lambda x: np.sin(x[:, 0]) * (1 + b * x[:, 2] ** 4) + a * np.sin(x[:, 1]) ** 2,
        np.array([one, two, 0]) / (one + two + pair),
        np.array([one + pair, two, pair]) / (one + two + pair),
    )


def _g_function(a):
    parts = 1 / (3 * (1 + a) ** 2)
    product = np.prod(1 + parts)
    return Problem(
        "Sobol g-function",
        {f"x{i + 1}": (0.0, 1.0) for i in range(len(a))},
        lambda x: np.prod((np.abs(4 * x - 2) + a) / (1 + a), axis=1),
        parts / (product - 1),
        parts * product / (1 + parts) / (product - 1),
    )


def _borehole(x):
    rw, r, tu, hu, tl, hl, length, kw = x.T
    log_ratio = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log_ratio * (1 + 2 * length * tu / (log_ratio * rw**2 * kw) + tu / tl))


def _unit(n_inputs):
    return {f"x{i + 1}": (0.0, 1.0) for i in range(n_inputs)}


ISHIGAMI = _ishigami()
G_FUNCTION = _g_function(np.array([0, 1, 4.5, 9, 99, 99, 99, 99]))
BOREHOLE = Problem(
    "Borehole",
    {
        "rw": (0.05, 0.15),
        "r": (100, 50_000),
        "Tu": (63_070, 115_600),
        "Hu": (990, 1110),
        "Tl": (63.1, 116),
        "Hl": (700, 820),
        "L": (1120, 1680),
        "Kw": (9855, 12_045),
    },
    _borehole,
)
FRIEDMAN = Problem(
    "Friedman",
    _unit(6),
    lambda x: 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4],
)
RESONANCE = Problem(
    "Resonance peak",
    {"ratio": (0.2, 2.0), "damping": (0.05, 0.3)},
    lambda x: 1 / np.hypot(1 - x[:, 0] ** 2, 2 * x[:, 0] * x[:, 1]),
)
STEP = Problem("Step", _unit(2), lambda x: (x[:, 0] + 0.5 * x[:, 1] > 0.7) + 0.5 * x[:, 1])


def relative_error(predicted, table):
    return float(np.mean((np.asarray(predicted) - table["y"].to_numpy()) ** 2) / table["y"].var())


def coverage(answer, table):
    y = table["y"].to_numpy()
    return float(np.mean((answer["lower"].to_numpy() <= y) & (y <= answer["upper"].to_numpy())))


def openturns_chaos(problem, runs, degree):
    """Least angle regression with corrected leave-one-out error on a total-degree basis; returns the predictor."""
    import openturns as ot

    marginals = [ot.Uniform(float(lower), float(upper)) for lower, upper in problem.bounds.values()]
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * len(marginals))
    algorithm = ot.FunctionalChaosAlgorithm(
        ot.Sample(np.ascontiguousarray(runs[problem.inputs])),
        ot.Sample(np.ascontiguousarray(runs[["y"]])),
        ot.JointDistribution(marginals),
        ot.FixedStrategy(basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)),
        ot.LeastSquaresStrategy(ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())),
    )
    algorithm.run()
    model = algorithm.getResult().getMetaModel()
    return lambda table: np.array(model(ot.Sample(np.ascontiguousarray(table[problem.inputs]))))[:, 0]

"""The specification of a PC-Kriging surrogate, and its fitting."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np
import xarray as xr

from bayes_shm._columns import Table
from bayes_shm._errors import InputError
from bayes_shm._messages import option
from bayes_shm._threads import one_blas_thread
from bayes_shm._uq._chaos import Basis, multi_indices
from bayes_shm._uq._lar import some_rows, sparse_basis
from bayes_shm.inference._sampling import sample, sample_on
from bayes_shm.inference._settings import Sampling, SamplingOptions
from bayes_shm.models._spec import Prepared
from bayes_shm.models.pc_kriging._classical import Search, kriging, least_squares, optimal_kriging
from bayes_shm.models.pc_kriging._data import Runs
from bayes_shm.models.pc_kriging._design import Anchors, Design
from bayes_shm.models.pc_kriging._fit import PCKrigingFit
from bayes_shm.models.pc_kriging._options import _SurrogateOptions
from bayes_shm.models.pc_kriging._posterior import classical_tree, encode_design, with_coefficients, with_scales

if TYPE_CHECKING:
    import pymc as pm

_BOUNDED_DEGREE, _OTHER_DEGREE = 14, 10
_SAMPLED_TERMS, _SCREENED_TERMS, _MOST_TERMS = 350, 1500, 20_000
_PILOT_ROWS = 300
_PILOT_LENGTHS = (0.5, 20.0)


@dataclass(frozen=True, kw_only=True)
class PCKriging(_SurrogateOptions):
    """A surrogate of one output: a polynomial chaos trend, a Gaussian process and noise.

    `y = sum_a c_a Psi_a(x) + g(x) + e`, where the `Psi_a` are orthonormal under the inputs' distributions and `g` is
    a stationary process (Schöbi, Sudret and Wiart 2015).

    Parameters
    ----------
    distributions
        The distribution of each input, by name: a frozen SciPy distribution or a sample of values. An input with none
        gets the empirical distribution of its training values. Sensitivities refer to these distributions.
    method
        `"bayesian"` samples a hierarchical shrinkage prior on the coefficients, the kernel and the noise. The others
        are quick point estimates that leave out the uncertainty of those choices: `"chaos"` picks terms by least
        angle regression, `"sequential"` adds Kriging on all of them, `"optimal"` on as many as give the least
        leave-one-out error, and `"kriging"` has a constant trend.
    degree
        The highest degree. By default it is as high as a few hundred terms allow, and at most 14.
    q_norm
        Terms satisfy `(sum a_i^q)^(1/q) <= degree`. 1 is total-degree truncation; less leaves out high interactions.
    max_interaction
        The most inputs in one term.
    kernel
        `"exponential"`, `"matern32"`, `"matern52"`, `"gaussian"` or `"linear"`.
    isotropic
        One length scale for all the standardised inputs, in place of one for each.
    noise
        Whether the output has noise. Without it the surrogate interpolates, and tied inputs must have equal outputs.
    rank
        With more rows than this, the kernel has low rank: the terms and the kernel's anchors number at most `rank`.
    priors
        Priors that replace the defaults, by name. They refer to the standardised output.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> import pandas as pd
    >>> from scipy import stats
    >>> runs = pd.DataFrame(stats.norm().rvs((30, 2), random_state=1), columns=["a", "b"]).eval("y = 2 * a + b")
    >>> spec = bs.PCKriging(distributions={"a": stats.norm(), "b": stats.norm()}, method="chaos", degree=2)
    >>> fit = spec.fit(runs, inputs=["a", "b"], output="y", draws=50, random_seed=1)
    >>> round(fit.predict(pd.DataFrame({"a": [1.0], "b": [0.5]}))["mean"].item(), 2)
    2.5
    """

    def build(self, data: Table, inputs: str | Sequence[str], output: str) -> "pm.Model":
        """The PyMC model of the scales, with the coefficients and the process integrated out.

        Parameters
        ----------
        data, inputs, output
            As in `fit`.

        Returns
        -------
        pymc.Model
        """
        return self._graph(*self._prepare(data, inputs, output))

    def fit(
        self, data: Table, inputs: str | Sequence[str], output: str, **sampling: Unpack[SamplingOptions]
    ) -> PCKrigingFit:
        """Fit the surrogate.

        Parameters
        ----------
        data
            One row for each run or measurement.
        inputs, output
            Column names.
        **sampling
            `draws`, `tune`, `chains`, `random_seed`, `progressbar` and the other fields of `Sampling`.

        Returns
        -------
        PCKrigingFit
        """
        settings, (runs, design) = self._settings(sampling), self._prepare(data, inputs, output)
        if self._has_graph:
            model = self._graph(runs, design)
            tree = sample_on(lambda given: self._completed(sample(model, given), runs, design, given), settings)
        else:
            solve = optimal_kriging if self.method == "optimal" else kriging
            with one_blas_thread():
                point = least_squares(design) if self.method == "chaos" else solve(design, self._search)
                tree, design = classical_tree(point, runs, settings), point.design
        return self.from_posterior(tree, Prepared((runs, design), settings))

    @one_blas_thread()
    def _prepare(self, data: Table, inputs: str | Sequence[str], output: str) -> tuple[Runs, Design]:
        runs = Runs.of(self, data, inputs, output)
        return runs, self._design(runs)

    @one_blas_thread()
    def _completed(self, tree: xr.DataTree, runs: Runs, design: Design, settings: Sampling) -> xr.DataTree:
        posterior = with_scales(tree["posterior"].to_dataset(), design, runs, self.isotropic, self.noise)
        tree["posterior"] = with_coefficients(posterior, design, runs, np.random.default_rng(settings.random_seed))
        return tree

    def _fitted(self, tree: xr.DataTree, prepared: Prepared[tuple[Runs, Design]]) -> PCKrigingFit:
        (runs, design), settings, _ = prepared
        if self._has_graph:
            tree = self._completed(tree, runs, design, settings)
        tree["observed_data"] = xr.Dataset({"output": ("record", runs.y.copy())})
        columns = {"inputs": runs.inputs, "output": runs.output}
        return PCKrigingFit(self, runs.frame, columns, tree, settings, encode_design(design))

    @property
    def _search(self) -> Search:
        return Search(self.isotropic, self.noise)

    def _graph(self, runs: Runs, design: Design) -> "pm.Model":
        from bayes_shm.models.pc_kriging._graph import build_model

        return build_model(self, design, runs.inputs, runs.y)

    def _design(self, runs: Runs) -> Design:
        x, y, exact = runs.x, runs.standardised, len(runs.y) <= self.rank
        if self.method == "bayesian" and exact:
            return Design.of(self._candidates(runs, _SAMPLED_TERMS), self.kernel, x, y)
        most = _SAMPLED_TERMS if self.method == "chaos" else self.rank if exact else 2 * self.rank // 3
        basis = sparse_basis(self._candidates(runs, _SCREENED_TERMS), x, y, self.q_norm, most)
        if self.method == "chaos":
            return Design.of(basis, self.kernel, x, y, Anchors(x[:0], np.ones(x.shape[1]), self.kernel))
        return Design.of(basis, self.kernel, x, y, None if exact else self._anchors(basis, x, y))

    def _candidates(self, runs: Runs, budget: int) -> Basis:
        degree = 0 if self.method == "kriging" else self.degree
        if degree is None:
            bounded = all(not item.values and np.isfinite(item.support).all() for item in runs.marginals)
            degrees = range(_BOUNDED_DEGREE if bounded else _OTHER_DEGREE, 1, -1)
            degree = next((k for k in degrees if self._within(len(runs.inputs), k, budget)), 1)
        elif not self._within(len(runs.inputs), degree, _MOST_TERMS):
            raise InputError(
                option("degree", degree)
                + f" in {len(runs.inputs)} inputs gives over {_MOST_TERMS} terms. Lower degree or q_norm, or set "
                "max_interaction."
            )
        return Basis.of(runs.marginals, degree, q_norm=self.q_norm, max_interaction=self.max_interaction)

    def _within(self, n_inputs: int, degree: int, budget: int) -> bool:
        terms = multi_indices(n_inputs, degree, q_norm=self.q_norm, max_interaction=self.max_interaction)
        return next(itertools.islice(terms, budget, None), None) is None

    def _anchors(self, basis: Basis, x: np.ndarray, y: np.ndarray) -> Anchors:
        """Anchors spread most densely along the inputs in which a pilot fit to the trend's residual varies fastest."""
        terms = basis(x)
        residual = y - terms @ np.linalg.lstsq(terms, y)[0]
        rows = some_rows(len(y), _PILOT_ROWS)
        pilot = Design.of(basis.select(np.arange(1)), self.kernel, x[rows], residual[rows])
        lengths = kriging(pilot, Search(self.isotropic, noise=True)).length_scale
        lengths = np.clip(lengths / max(1.0, lengths.min()), *_PILOT_LENGTHS)  # all rows may show finer detail
        return Anchors.choose(basis.standardise(x), lengths, self.kernel, self.rank - len(basis))

"""A fitted PC-Kriging surrogate."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_count, check_probability, numeric, record_index
from bayes_shm._messages import option
from bayes_shm._shared import Observations, chunks, interval_attrs, mixture_quantile, thin
from bayes_shm._threads import one_blas_thread
from bayes_shm._uq._marginals import Marginal
from bayes_shm._uq._responses import Response, marginals_of, observed_inputs
from bayes_shm._uq._shapley import shapley
from bayes_shm._uq._sobol import sobol
from bayes_shm.models._fit import Fit
from bayes_shm.models.pc_kriging._conditional import Conditional, training_rows
from bayes_shm.models.pc_kriging._data import Runs
from bayes_shm.models.pc_kriging._design import Design, Rows
from bayes_shm.models.pc_kriging._options import _SurrogateOptions
from bayes_shm.models.pc_kriging._paths import Path
from bayes_shm.models.pc_kriging._posterior import conditional, conditionals, decode_design, labelled, with_scales
from bayes_shm.models.pc_kriging._shrinkage import DEFAULT_PRIORS

if TYPE_CHECKING:
    import pymc as pm


_BLOCK_ROWS = 2000


class PCKrigingFit(Fit[_SurrogateOptions]):
    """A fitted surrogate; `PCKriging.fit` and `bs.load` make one.

    Attributes
    ----------
    idata
        Shows `kernel_sd` and `noise_sd` in the output's units, and `length_scale` (input) in standard deviations of
        each input. It also holds `coefficient` (term), and for the Bayesian method its priors' parameters.
    """

    _latent = "|".join(["coefficient", *DEFAULT_PRIORS])
    _integrated_given = ("kernel_sd", "length_scale", "noise_sd", *list(DEFAULT_PRIORS)[:-3])

    @functools.cached_property
    def _runs(self) -> Runs:
        return Runs.trusted(self.spec, self._data, list(self.columns["inputs"]), self.columns["output"])

    @functools.cached_property
    def _design(self) -> Design:
        return decode_design(self._state, self.spec.kernel, self._runs)

    @property
    def distributions(self) -> dict[str, Marginal]:
        """The distribution of each input: the declared one, or else the empirical one of the training rows."""
        return dict(zip(self._runs.inputs, self._runs.marginals, strict=True))

    def _given(self, positions: Iterable[int]) -> Iterator[Conditional]:
        return conditionals(self._tree["posterior"].to_dataset(), self._design, self._runs, positions)

    def _distinct(self, most: int | None = None) -> np.ndarray:
        """The positions of the draws whose scales differ: for a classical fit, only the first."""
        total = len(self.draws("noise_sd")) if self.spec.method == "bayesian" else 1
        return thin(total, total if most is None else check_count(most, "draws"))

    def _inputs(self, frame: pd.DataFrame) -> np.ndarray:
        x = numeric(frame, self._runs.inputs)
        self._runs.check_domain(frame, x)
        return x

    def _moments(
        self, x: np.ndarray, positions: np.ndarray, *, noise: bool
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Block by block, the mean and standard deviation (draw, row) of the output given each draw's scales."""
        design, y = self._design, self._runs.y
        for start in range(0, len(x), _BLOCK_ROWS):
            block = x[start : start + _BLOCK_ROWS]
            prepared = [design.rows(block[part]) for part in chunks(len(block), 4 * design.values_per_row)]
            mean, variance = np.empty((2, len(positions), len(block)))
            for k, given in enumerate(self._given(positions)):
                mean[k], variance[k] = np.concatenate([given.predict(rows) for rows in prepared], axis=1)
                variance[k] += given.noise**2 * (1.0 if noise else 1e-12)
            yield slice(start, start + len(block)), y.mean() + y.std() * mean, y.std() * np.sqrt(variance)

    def predict(self, data: Table, *, ci_prob: float = 0.9, noise: bool = True, draws: int = 100) -> xr.Dataset:
        """The output at new inputs.

        Parameters
        ----------
        data
            A table with the input columns.
        ci_prob
            The probability of the equal-tailed interval.
        noise
            Whether the interval is for a new observation, or for the underlying function alone.
        draws
            How many draws of the scales are mixed. Given each, the coefficients and the process are integrated exactly.

        Returns
        -------
        xarray.Dataset
            `mean`, `sd`, `lower`, `upper` and `extrapolated` (record); the last marks inputs beyond the training range.
        """
        tail = (1 - check_probability(ci_prob, "ci_prob")) / 2
        frame = as_frame(data)
        x = self._inputs(frame)
        result = {name: np.empty(len(x)) for name in ("mean", "sd", "lower", "upper")}
        for part, mean, sd in self._moments(x, self._distinct(draws), noise=noise):
            result["mean"][part], result["sd"][part] = (
                mean.mean(axis=0),
                np.sqrt(mean.var(axis=0) + (sd**2).mean(axis=0)),
            )
            result["lower"][part], result["upper"][part] = (mixture_quantile(p, mean, sd) for p in (tail, 1 - tail))
        attrs = interval_attrs(ci_prob)
        variables = {
            name: ("record", values, attrs if name in ("lower", "upper") else {}) for name, values in result.items()
        }
        answer = xr.Dataset(variables, coords={"record": record_index(frame)}, attrs=attrs)
        return answer.assign(extrapolated=("record", self._runs.extrapolated(x)))

    @one_blas_thread()
    def mean_draws(self, data: Table, *, draws: int = 200, random_seed: int | None = 0) -> xr.DataArray:
        """Posterior draws of the whole function, without noise, for propagating uncertainty.

        Parameters
        ----------
        data
            A table with the input columns.
        draws
            The most draws to use, evenly spaced.
        random_seed
            With one seed they are the same functions in every call.

        Returns
        -------
        xarray.DataArray
            The output (chain, draw, record).
        """
        frame, design, y = as_frame(data), self._design, self._runs.y
        x, rng = self._inputs(frame), np.random.default_rng(random_seed)
        n_chains, n_draws = self._tree["posterior"]["noise_sd"].shape
        kept = thin(n_draws, max(1, check_count(draws, "draws") // n_chains))
        positions = (n_draws * np.arange(n_chains)[:, None] + kept).ravel()
        coefficients = (self.draws("coefficient")[positions] - y.mean() * (np.arange(len(design.basis)) == 0)) / y.std()
        with_process = zip(self._given(positions), coefficients, strict=True) if len(design.points) else ()
        paths = [Path.draw(given, drawn, rng) for given, drawn in with_process]
        values = np.empty((len(positions), len(x)))
        for part in chunks(len(x), 4 * design.values_per_row):
            rows, points = design.rows(x[part]), design.basis.standardise(x[part])
            values[:, part] = coefficients @ rows.terms.T + (
                np.array([path(points, rows) for path in paths]) if paths else 0
            )
        return xr.DataArray(
            y.mean() + y.std() * values.reshape(n_chains, len(kept), len(x)),
            coords={"chain": np.arange(n_chains), "draw": kept, "record": record_index(frame)},
            dims=("chain", "draw", "record"),
            name=self._runs.output,
        )

    def sobol(self, **options: Any) -> xr.Dataset:
        """The share of the output's variance that each input causes.

        Parameters
        ----------
        **options
            Those of `bs.analysis.sobol`.

        Returns
        -------
        xarray.Dataset
            `first_order` and `total` (chain, draw, input).

        Examples
        --------
        >>> import bayes_shm as bs
        >>> import pandas as pd
        >>> from scipy import stats
        >>> runs = pd.DataFrame(stats.norm().rvs((30, 2), random_state=1), columns=["a", "b"]).eval("y = 2 * a + b")
        >>> spec = bs.PCKriging(distributions={"a": stats.norm(), "b": stats.norm()}, method="chaos", degree=2)
        >>> fit = spec.fit(runs, inputs=["a", "b"], output="y", draws=50, random_seed=1)
        >>> fit.sobol(draws=20, samples=64)["total"].mean(["chain", "draw"]).values.round(2).tolist()
        [0.8, 0.2]
        """
        return sobol(self, **options)

    def shapley(self, **options: Any) -> xr.Dataset:
        """Each input's fair share of the output's variance, where the inputs are dependent.

        Parameters
        ----------
        **options
            Those of `bs.analysis.shapley`.

        Returns
        -------
        xarray.Dataset
            `shapley` (chain, draw, input).
        """
        return shapley(self, **options)

    def _as_response(self, declared: dict, frame: pd.DataFrame | None, draws: int, random_seed: int) -> Response:
        inputs, own = self._runs.inputs, self.distributions
        observed = observed_inputs(self._data if frame is None else frame, inputs)
        marginals = marginals_of(inputs, (own if frame is None else {}) | declared, observed)
        chaos = self._design.basis, self._tree["posterior"].to_dataset()["coefficient"]
        return Response(
            inputs,
            marginals,
            lambda x: self.mean_draws(pd.DataFrame(x, columns=inputs), draws=draws, random_seed=random_seed),
            observed,
            chaos if marginals == list(own.values()) else None,  # its terms are orthonormal under its own only
        )

    def _graph(self) -> "pm.Model":
        from bayes_shm.models.pc_kriging._graph import build_model

        if not self.spec._has_graph:
            return super()._graph()
        return build_model(self.spec, self._design, self._runs.inputs, self._runs.y)

    def _with_physical(self, prior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        design, runs = self._design, self._runs
        prior = with_scales(prior, design, runs, self.spec.isotropic, self.spec.noise)
        given = conditionals(prior, design, runs, range(prior.sizes["draw"]))
        return labelled(prior, [rng.normal(0, np.asarray(item.term_scale)) for item in given], design, runs)

    def _observations(self, draw: Mapping[str, np.ndarray]) -> Observations:
        error, variance = conditional(draw, self._design, self._runs).leave_one_out(self._training_rows)
        y = self._runs.y
        return Observations.normal(y - y.std() * error, y.std() * np.sqrt(variance))

    @functools.cached_property
    def _training_rows(self) -> list[Rows]:
        return training_rows(self._design)

    def _left_out(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each training row's error (draw, record) when predicted from the others, and its standard deviation."""
        training, unit = self._training_rows, self._runs.y.std()
        moments = np.array([given.leave_one_out(training) for given in self._given(positions)])
        return unit * moments[:, 0], unit * np.sqrt(moments[:, 1])

    @functools.cached_property
    def loo_error(self) -> float:
        """The mean squared leave-one-out error over the output's variance.

        The scales and terms stay as all the rows chose them, so it is optimistic when the rows are few.
        """
        return float(np.mean(self._left_out(self._distinct(100))[0].mean(axis=0) ** 2) / self._runs.y.var())

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        # The density of each row given the scales and the (other) training rows (Bürkner, Gabry and Vehtari 2021).
        if data is None:
            error, sd = self._left_out(self._distinct())
        else:
            _, means, sds = zip(*self._moments(self._inputs(data), self._distinct(), noise=True), strict=True)
            error, sd = numeric(data, [self._runs.output])[:, 0] - np.hstack(means), np.hstack(sds)
        density = -0.5 * (error / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
        return np.broadcast_to(density, (len(self.draws("noise_sd")), density.shape[1])).copy()

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        # Each training row drawn again given the others, since the process would reproduce a row given itself.
        error, sd = self._left_out(self._distinct())
        return {"output": self._runs.y - error + sd * rng.standard_normal((len(self.draws("noise_sd")), sd.shape[1]))}

    def comparison_caveat(self) -> str | None:
        # Classical fits choose their terms and scales on the rows that are then left out.
        if self.spec.method == "bayesian":
            return None
        return (
            "a classical fit chose its terms and scales on all the rows. Use "
            + option("by", "time")
            + " on shuffled rows, which refits."
        )

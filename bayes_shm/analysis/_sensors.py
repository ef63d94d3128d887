"""Which sensors are worth keeping for sizing damage."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np
import xarray as xr
from scipy.special import entr, softmax

from bayes_shm._columns import Table, as_frame, check_probability, check_varies, names, numeric
from bayes_shm._errors import InputError, unknown
from bayes_shm._messages import option
from bayes_shm._parallel import progress
from bayes_shm._shared import interval_attrs, thin
from bayes_shm.models.severity._fit import SeverityFit
from bayes_shm.models.severity._inverse import InverseSeverityFit
from bayes_shm.models.severity._inversion import discrepancy_kernel

type Sensors = Sequence[str] | Mapping[str, Sequence[str]]
Ranking = Literal["information", "sobol"]

_LEVELS, _REPEATS, _SEARCH_DRAWS, _SPREAD_DRAWS = 64, 4, 4, 200


def sensor_columns(sensors: Sensors, argument: str = "sensors") -> dict[str, list[str]]:
    """Each sensor's columns; a plain list makes each column a sensor."""
    if not isinstance(sensors, Mapping):
        return {name: [name] for name in names(sensors, argument, required=True)}
    held = {str(name): names(given, f"sensor {name!r}", required=True) for name, given in sensors.items()}
    names([name for given in held.values() for name in given], argument, required=True)
    return held


def rank_sensors(
    source: SeverityFit | Table,
    sensors: Sensors | None = None,
    *,
    method: Ranking = "information",
    ci_prob: float = 0.9,
    random_seed: int | None = 0,
    progressbar: bool = True,
) -> xr.Dataset:
    """Sensors in order of their worth.

    A ranking made on some rows flatters any score on the same rows; `cross_validate_severity` makes it inside each
    fold.

    Parameters
    ----------
    source
        A fitted `Severity`. For `"sobol"` a table will do, such as the rows of one damage state.
    sensors
        Feature columns, or a mapping from each sensor to its columns; by default the fit's features.
    method
        `"information"` adds, one at a time, the sensor that tells most about severity beyond those already chosen:
        the mutual information, in bits, between one record and a severity spread evenly over the training range
        (Lindley 1956). `"sobol"` is the ranking of Pavlack (2022): each index's Sobol share of the variance of their
        plain mean, which for independent inputs is `Var(D_i) / sum_j Var(D_j)`. It rewards spread, whether that comes
        from damage or from noise.
    ci_prob
        The probability of the intervals, which come from the posterior, or for `"sobol"` from Rubin's (1981)
        Bayesian bootstrap of the rows.
    random_seed
        Seeds those draws.
    progressbar
        Show progress on standard error. `"sobol"` takes no time, and shows none.

    Returns
    -------
    xarray.Dataset
        Along `sensor`, best first: `rank`; `mean`, `lower` and `upper` of the sensor's worth by itself; and
        `cumulative`, the worth of it and all those before it together.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> hits = bs.simulate.debond_campaign(dict.fromkeys(range(0, 121, 20), 5), n_sensors=3, random_seed=1)
    >>> np.round(hits.attrs["rise"], 1)  # how strongly each simulated sensor responds
    array([1.4, 1.6, 0. ])
    >>> short = {"draws": 100, "tune": 100, "chains": 2, "random_seed": 1, "progressbar": False}  # too few for real use
    >>> fit = bs.Severity().fit(hits, ["sensor_1", "sensor_2", "sensor_3"], "debond_cm", **short)
    >>> ranking = bs.analysis.rank_sensors(fit, progressbar=False)
    >>> ranking["sensor"][0].item(), ranking["mean"].idxmin().item()  # the best, and the least use by itself
    ('sensor_2', 'sensor_3')
    """
    tail, rng = (1 - check_probability(ci_prob, "ci_prob")) / 2, np.random.default_rng(random_seed)
    if method not in ("information", "sobol"):
        raise unknown("ranking method", method, ("information", "sobol"))
    if method == "information" and not isinstance(source, InverseSeverityFit):
        raise InputError(
            option("method", "information") + " needs a fit of Severity(structure='inverse'). Fit one first."
        )
    if sensors is None and not isinstance(source, SeverityFit):
        raise InputError("With a table, sensors must name its columns of damage indices.")
    held = sensor_columns(source.columns["features"] if sensors is None else sensors)
    if method == "information" and isinstance(source, InverseSeverityFit):
        order, alone, cumulative = _by_information(source, list(held.values()), rng, progressbar)
    else:
        order, alone, cumulative = _by_variance(source.data if isinstance(source, SeverityFit) else source, held, rng)
    lower, upper = np.quantile(alone[:, order], [tail, 1 - tail], axis=0)
    values = {"rank": np.arange(len(held)) + 1, "mean": alone[:, order].mean(axis=0), "lower": lower, "upper": upper}
    return xr.Dataset(
        {name: ("sensor", array) for name, array in (values | {"cumulative": cumulative}).items()},
        coords={"sensor": np.array(list(held))[order]},
        attrs=interval_attrs(ci_prob) | {"method": method, "units": "bits" if method == "information" else "share"},
    )


def _by_variance(
    data: Table, held: Mapping[str, list[str]], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    frame = as_frame(data, "source")
    indices = np.column_stack([numeric(frame, columns).sum(axis=1) for columns in held.values()])
    check_varies(indices, list(held))
    centred, weights = indices - indices.mean(axis=0), rng.dirichlet(np.ones(len(frame)), _SPREAD_DRAWS)
    draws, variance = weights @ centred**2 - (weights @ centred) ** 2, centred.var(axis=0)
    order = np.argsort(-variance, kind="stable")
    return order, draws / draws.sum(axis=1, keepdims=True), variance[order].cumsum() / variance.sum()


def _by_information(
    fit: InverseSeverityFit, sensors: list[list[str]], rng: np.random.Generator, progressbar: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    design, forwards, features = fit._design, fit._forwards, list(fit.columns["features"])
    if strangers := [name for columns in sensors for name in columns if name not in features]:
        raise unknown("feature of the fit:", strangers[0], features)
    members = [[features.index(name) for name in columns] for columns in sensors]
    grid = np.linspace(design.severity_knots[0], design.severity_knots[-1], _LEVELS)
    rows, kernel = design.reference(grid), discrepancy_kernel(grid, grid, fit.discrepancy)
    noise = rng.standard_normal((_REPEATS // 2, _LEVELS, len(features)))
    noise = np.concatenate([noise, -noise])

    predictive = []
    for forward in (forwards[k] for k in thin(len(forwards), 2 * _SEARCH_DRAWS + 1)[1::2]):
        mean, own, shared = forward.moments(rows)
        predictive.append((mean, forward.combined(own.mean(), shared.mean())))
    spread, alone = forwards * (_SPREAD_DRAWS // len(forwards) // 2), []
    with progress(len(members) + len(spread), "Sensors", shown=progressbar) as advance:
        order, cumulative = _greedy(
            members,
            lambda used: float(np.mean([information(*pair, used, kernel, noise) for pair in predictive])),
            advance,
        )
        for forward in spread:
            own, shared = (rows.remainder @ forward.remainder_weights).mean(axis=0)
            curves, covariance = forward.draw_mean(rows.columns, rng), forward.combined(1 + own, shared)
            alone.append([information(curves, covariance, used, kernel, noise) for used in members])
            advance()
    return order, np.array(alone), cumulative


def _greedy(
    members: list[list[int]], worth: Callable[[list[int]], float], advance: Callable[[], None]
) -> tuple[np.ndarray, np.ndarray]:
    order: list[int] = []
    cumulative, used = [], list[int]()
    while left := [k for k in range(len(members)) if k not in order]:
        totals = [worth(used + members[k]) for k in left]
        order.append(left[int(np.argmax(totals))])
        cumulative.append(max(totals))
        used += members[order[-1]]
        advance()
    return np.array(order), np.array(cumulative)


def information(
    curves: np.ndarray, covariance: np.ndarray, used: list[int], kernel: np.ndarray, noise: np.ndarray
) -> float:
    """The bits that the used features give about equally likely levels, with means `curves` (level, feature).

    `kernel` (apparent, true) is the chance that one level is mistaken for another, and `noise` (repeat, level,
    feature) is standard normal.
    """
    white = np.linalg.solve(np.linalg.cholesky(covariance[np.ix_(used, used)]), curves[:, used].T).T
    # Noise is laid on the curve's principal axes, so that every subset meets the same luck and the totals rise evenly.
    left, sizes, _ = np.linalg.svd(white - white.mean(axis=0), full_matrices=False)
    points = left * sizes * np.where(left[-1] < 0, -1, 1)
    records = points + noise[..., : len(sizes)]
    posterior = softmax(records @ points.T - (points**2).sum(axis=1) / 2, axis=-1) @ kernel
    entropy = entr(posterior / posterior.sum(axis=-1, keepdims=True)).sum(axis=-1).mean()
    return float(np.log2(len(curves)) - entropy / np.log(2))

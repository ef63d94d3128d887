"""Faults of the training rows that widen a baseline's band until it would miss a change."""

import numpy as np
import pandas as pd
from scipy import special

from bayes_shm._columns import column, sequences
from bayes_shm._errors import listing
from bayes_shm._messages import option
from bayes_shm._shared import thin
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.models.baseline.predictive._predictive import Predictive
from bayes_shm.monitoring._wording import in_words, moment

_MOST_ROWS, _DRAWS = 500, 20  # enough for a median width and a mean trend, and quick enough for every fit
_WIDE = 2.0  # the 95 % band over the range of the training values, which a sound band does not even reach
_EXPLAINED = 0.1  # of the residual variance; a step that explains less widens the band by a twentieth at most
_BULK = [0.005, 0.995]  # the quantiles that bound all other variation, once single spikes are smoothed away
_BEYOND = 1.25  # times that range, which in white noise is a step of 4.3 deviations; a smaller one passes for wander
_WIDENED = 1.5  # times the deviation without the steps; a band less widened than this still shows their like
_SUDDEN, _ABRUPT = 3, 4.5  # within so few rows a step jumps by so many robust deviations; smooth wander does not
_FEW = 0.1  # of the rows; more than that are no outliers, but a state of the structure
_WINDOWS, _SHORTEST, _LONGEST = 30, 10, 50  # the windows that measure a jump, and the least and most rows in each
_GROSS = 6.0  # robust deviations, which normal noise does not reach
_INFLATED = 2.0  # times the robust deviation, at which the band has lost half its sensitivity
_MOST_NAMED = 3  # steps or outliers, so that a message stays short


def training_residuals(predictive: Predictive) -> np.ndarray:
    """The standardised features (record, feature) less their mean trend; NaN where they are missing."""
    training = predictive.training
    trend = predictive.trend(training.situation, thin(predictive.n_draws, _DRAWS)).mean(axis=0)
    return np.where(training.observed, training.values - trend, np.nan)


def blind_spots(predictive: Predictive, widest: float = _WIDE) -> list[str]:
    """Undeclared steps, gross outliers, and a band over `widest` times the range of the data, each with its cure."""
    training, residual = predictive.training, training_residuals(predictive)
    forecasts = predictive.forecasts(training.situation.select(thin(len(residual), _MOST_ROWS)))
    sd = np.median(np.vstack([np.sqrt((one.white + one.normal).diagonal(0, 1, 2)) for _, one in forecasts]), axis=0)
    found = _steps(training, predictive.typical_design, residual, sd) or _outliers(training, residual, sd)
    ratio = 2 * special.ndtri(0.975) * sd / np.ptp(training.values, axis=0)
    if wide := [name for name, one in zip(training.columns.features, ratio, strict=True) if one > widest]:
        found.append(
            f"The healthy band of {listing(wide, 5)} is up to {ratio.max():.1f} times as wide as the range of the "
            "training values, so only a gross change will show. Train on a longer record, or add the condition that "
            "moves it."
        )
    return found


def _steps(training: Training, design: np.ndarray, residual: np.ndarray, sd: np.ndarray) -> list[str]:
    """A sentence for each step of each structure, with the features that take it."""
    found = []
    patterns, pattern_of = np.unique(training.present, axis=0, return_inverse=True)  # most features share their terms
    for group, rows in sequences(training.situation.time, training.situation.group).items():
        window = int(np.clip(len(rows) // _WINDOWS, _SHORTEST, _LONGEST))
        bases = [_orthonormal(design[rows][:, columns]) for columns in patterns]
        sizes: dict[int, list[str]] = {}
        for j, name in enumerate(training.columns.features):
            basis = bases[pattern_of[j]]
            if len(rows) <= max(4 * window, 2 * basis.shape[1]):
                continue
            for at, size in _steps_of(residual[rows, j], basis, window, sd[j]):
                at = next((other for other in sizes if abs(other - at) < window), at)
                sizes[at] = [*sizes.get(at, []), f"{name!r} by {size * training.layout.scale[j]:+.3g}"]
        found += [_of_step(training, rows[at], group, own) for at, own in sizes.items()]
    return found[:_MOST_NAMED]


def _orthonormal(design: np.ndarray) -> np.ndarray:
    basis, singular, _ = np.linalg.svd(design, full_matrices=False)
    return basis[:, singular > 1e-8 * singular[0]]


def _steps_of(residual: np.ndarray, basis: np.ndarray, window: int, sd: float) -> list[tuple[int, float]]:
    """The first row and size of each abrupt step that is beyond all other variation of one feature.

    Steps are added one by one to a least-squares fit on the trend's orthonormal `basis`, which would else absorb them.
    They count only if they blind the fit, whose deviation `sd` is then well above that of the rest.
    """
    seen, rows, terms = ~np.isnan(residual), np.arange(len(residual)), basis
    starts: list[int] = []
    left = residual = pd.Series(residual).ffill().bfill().fillna(0).to_numpy()
    for _ in range(_MOST_NAMED + 1):
        left = left - basis @ (basis.T @ left)
        along = np.cumsum(basis[::-1], axis=0)[::-1]
        explained = np.cumsum(left[::-1])[::-1] ** 2 / np.maximum(len(rows) - rows - (along**2).sum(axis=1), 1)
        explained[np.abs(rows[:, None] - np.array([0, *starts, len(rows)])).min(axis=1) < window] = 0
        if len(starts) == _MOST_NAMED or explained.max() <= _EXPLAINED * (left @ left):
            break
        jumps = np.abs(_jumps(left, window)) * (explained > 0)
        starts.append(int(np.argmax(explained * (jumps >= jumps.max() / 2))))
        step = (rows >= starts[-1]) - basis @ along[starts[-1]]
        basis = np.column_stack([basis, step / max(np.linalg.norm(step), 1e-9)])
    if not starts:
        return []
    steps = rows[:, None] >= starts
    sizes = np.linalg.lstsq(np.hstack([steps, terms]), residual)[0][: len(starts)]
    jumps, sudden = _jumps(left + steps @ sizes, window)[starts], np.abs(_jumps(left + steps @ sizes, _SUDDEN))
    kept = sudden[starts] > _ABRUPT * np.quantile(sudden, 0.75) / special.ndtri(0.875)
    for _ in starts:  # a step that does not stand out is part of the variation that the others must exceed
        rest = steps @ (sizes * ~kept)
        rest = pd.Series(left + rest - terms @ (terms.T @ rest))
        rest_sd, rest = rest[seen].std(), rest.rolling(3).median()[seen]
        kept &= np.minimum(np.abs(sizes), np.abs(jumps)) > _BEYOND * np.ptp(rest.quantile(_BULK))
    kept &= bool(sd > _WIDENED * rest_sd)
    return list(zip(np.array(starts)[kept].tolist(), sizes[kept], strict=True))


def _jumps(values: np.ndarray, window: int) -> np.ndarray:
    """The median of the window from each row on, less that of the window before; zero where either is wanting."""
    medians = pd.Series(values).rolling(window).median()
    return (medians.shift(1 - window) - medians.shift(1)).fillna(0).to_numpy()


def _when(training: Training, row: int) -> object:
    time = training.columns.time
    return column(training.frame, time).iloc[row] if time else training.frame.index[row]


def _of_step(training: Training, row: int, group: str, sizes: list[str]) -> str:
    time, where = _when(training, row), f" of {group}" if group else ""
    found = (
        f"The training rows{where} hold a step at {moment(time)}, of {in_words(sizes)}. The fit takes it for healthy "
        "variation, and may miss a change of that size. Train on the rows from then on, or "
    )
    if training.columns.time is None:
        return found + "name a column of times with " + option("time") + " and declare the step as an intervention."
    if isinstance(time, pd.Timestamp):
        time = time.isoformat().removesuffix("T00:00:00")
    time = time if isinstance(time, str) else float(training.situation.time[row])
    return (
        found + "declare it with " + option("interventions", [{"time": time, "group": group} if group else time]) + "."
    )


def _outliers(training: Training, residual: np.ndarray, sd: np.ndarray) -> list[str]:
    """The few rows that carry most of a feature's variance, where the fit has taken them into its band."""
    distance = np.abs(residual - np.nanmedian(residual, axis=0))
    robust = np.nanquantile(distance, 0.75, axis=0) / special.ndtri(0.875)
    robust = np.maximum(robust, training.layout.floor)  # one step of coarse rounding is no outlier
    gross = distance > _GROSS * robust
    most = np.nansum(distance**2 * gross, axis=0) > (_INFLATED**2 - 1) * np.nansum(distance**2 * ~gross, axis=0)
    few = gross.sum(axis=0) <= _FEW * training.observed.sum(axis=0)
    if not (inflated := most & few & (sd > _INFLATED * robust) & (robust > 0)).any():
        return []
    rows = np.flatnonzero(gross[:, inflated].any(axis=1))
    worst = np.sort(rows[np.argsort(-np.nanmax(distance[rows][:, inflated], axis=1))[:_MOST_NAMED]])
    names = [name for name, one in zip(training.columns.features, inflated, strict=True) if one]
    return [
        f"{len(rows):,} training row(s) hold outliers of {listing(names, 5)}, the worst at "
        f"{in_words([moment(_when(training, row)) for row in worst])}. They make the healthy band at least "
        f"{(sd[inflated] / robust[inflated]).max():.0f} times too wide. Leave them out, or fit with "
        + option("tails", "student")
        + "."
    ]

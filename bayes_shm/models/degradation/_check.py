"""A degradation model's check of itself, on its own readings and against straight lines."""

import numpy as np
import pandas as pd
from scipy.special import bdtr

from bayes_shm._shared import thin
from bayes_shm.models._findings import Findings
from bayes_shm.models.degradation._forecaster import Forecaster, Future

_DRAWS, _MOST_SPECIMENS = 100, 20
_LEAST_READINGS = 4
_FEW_SPECIMENS = 5
_VAGUE = 0.7  # the posterior deviation of the training specimens' log growth above which it is not really seen
_OUTLIER = 6.0  # standard errors
_FALLS = 3.0  # standard errors of the mean change from first to last reading
_LARGE_DEPARTURE = 0.5
_LEVEL, _BY_CHANCE = 0.9, 0.01
_WORSE = 1.5  # times the straight line's error


def blindness(forecaster: Forecaster, *, has_handbook: bool) -> list[str]:
    """Why the readings say nothing of the rate of growth, if they do not."""
    training, problems = forecaster.training, []
    readings, layout = training.readings, training.structure.layout
    change = (readings.size[:, -1] - readings.size[:, 0]).mean()
    scatter = np.diff(readings.size)[readings.real[:, 1:]].std()
    chosen = thin(len(forecaster.state_z), _DRAWS)
    states, effects = forecaster.training_states(chosen)
    paths, age = training.paths(states)
    grown = np.diff(layout.size(paths.position(age + training.exposure(effects)[..., [0, -1]]))).sum(axis=(1, 2))
    if change < -_FALLS * scatter / np.sqrt(len(readings.size)):
        problems.append("The sizes fall with time, which no law allows: give the loss since the start as the size.")
    elif not has_handbook and np.log(np.maximum(grown, 1e-300)).std() > _VAGUE:
        problems.append(
            "The readings show no growth beyond their error, so lives rest on the default prior: state a handbook's "
            "constant, or add later readings."
        )
    return problems


def serious_problems(forecaster: Forecaster, *, has_handbook: bool) -> list[str]:
    """What is cheap to find and makes every answer doubtful."""
    problems, readings = blindness(forecaster, has_handbook=has_handbook), forecaster.training.readings
    mean, variance = forecaster.fitted(_DRAWS)
    scores = np.abs(readings.by_row(readings.size) - mean.mean(axis=0)) / np.sqrt(variance.mean(axis=0))
    if (scores > _OUTLIER).any():
        problems.append(
            f"{(scores > _OUTLIER).sum()} reading(s) miss their path by over {_OUTLIER:g} standard errors, most of all "
            f"row {scores.argmax()} (from 0): correct them, or give a repaired specimen a new label."
        )
    return problems


def findings(forecaster: Forecaster, *, has_handbook: bool) -> Findings:
    problems, table = serious_problems(forecaster, has_handbook=has_handbook), _forecasts(forecaster)
    count, notes = len(forecaster.training.readings.labels), {}
    if count < _FEW_SPECIMENS and not has_handbook:
        problems.append(
            f"With {count} specimen(s), the scatter between specimens rests on its prior: add specimens before you "
            "answer for a new one."
        )
    if np.quantile(forecaster.population.scales["departure_sd"], 0.1) > _LARGE_DEPARTURE:
        problems.append(
            "Growth departs far from the law, so do not go beyond the sizes seen: try another law or geometry."
        )
    if len(table):
        inside = table["read"].between(table["lower"], table["upper"])
        errors = {name: float((table[name] - table["read"]).abs().median()) for name in ("median", "straight_line")}
        notes = {
            f"Share of readings inside their {100 * _LEVEL:g} % interval": float(inside.mean()),
            "Median error of the model": errors["median"],
            "Median error of a straight line": errors["straight_line"],
        }
        if bdtr(inside.sum(), len(table), _LEVEL) < _BY_CHANCE:
            problems.append(
                f"Only {inside.sum()} of {len(table)} later readings lie inside their {100 * _LEVEL:g} % intervals, so "
                "the model is overconfident: add the load or condition that changed, or try another law."
            )
        if len(table) >= _FEW_SPECIMENS and errors["median"] > _WORSE * errors["straight_line"]:
            problems.append("A straight line through each specimen's readings forecasts better: try another law.")
    else:
        problems.append(
            f"No specimen has {_LEAST_READINGS} readings, so the forecasts could not be checked: add readings."
        )
    return Findings(problems, table, "Each last reading, forecast from the first half of the readings", notes)


def _forecasts(forecaster: Forecaster) -> pd.DataFrame:
    """The specimen's later readings are taken out of the population's draws by their importance weights."""
    training, rng, rows = forecaster.training, np.random.default_rng(0), {}
    readings, counts = training.readings, training.readings.real.sum(axis=1)
    long = np.flatnonzero(counts >= _LEAST_READINGS)
    for specimen in long[thin(len(long), _MOST_SPECIMENS)]:
        whole, half = readings.one(specimen), readings.one(specimen, counts[specimen] // 2)
        forecast = forecaster.forecast(half, Future(whole.time[0], whole.covariates[0]), None, 0)
        error = np.hypot(
            np.median(forecaster.population.scales["reading_sd"]) * training.structure.layout.unit, whole.error[0, -1]
        )
        read = rng.normal(forecast.size_at(whole.time[0, -1])[:, 0], error)
        ahead = (half.time[0] - whole.time[0, -1]) / (np.ptp(whole.time) or 1)
        line = np.linalg.lstsq(np.vander(ahead, 2), half.size[0])[0][1]
        rows[whole.labels[0]] = (
            whole.size[0, -1],
            *forecast.quantiles(read, [0.5, (1 - _LEVEL) / 2, (1 + _LEVEL) / 2]),
            line,
        )
    return pd.DataFrame.from_dict(rows, orient="index", columns=["read", "median", "lower", "upper", "straight_line"])

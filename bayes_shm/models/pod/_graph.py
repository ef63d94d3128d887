"""The PyMC graphs of the two POD models, which share one linear predictor on standardised axes."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_shm.models._spec import Spec
from bayes_shm.models.pod._data import Axis, Design, Factor
from bayes_shm.models.pod._links import LINKS, Link, censored_normal
from bayes_shm.models.pod._options import _HitMissOptions, _SignalOptions
from bayes_shm.models.pod._timing import Timing

_HIT_MISS_NOISE = 2.0  # what one hit or miss says of a shift in size, roughly, in standard deviations of size


class _Units(NamedTuple):
    """What turns the standardised predictor, and the standardised size, into the user's units."""

    origin: Any
    response: Any
    size: Any


class _Effects(NamedTuple):
    """A factor's term for each row, and how far its levels' mean intercept and slope lie from the population's."""

    term: Any
    mean_intercept: Any
    mean_slope: Any


def hit_miss_model(spec: _HitMissOptions, design: Design, hits: np.ndarray) -> pm.Model:
    """The hit/miss model.

    The predictor is √(1 + β²) times a line with slope β/√(1 + β²). Its intercept and effects are thus shifts in
    size when the curve is steep and shifts in the link when it is flat, and the data pin them in either case.
    """
    link = LINKS[spec.link]
    with _empty_model(design) as model:
        steepness = spec.prior("slope").to_pymc("standard_slope")
        length = pt.sqrt(1 + steepness**2)
        units = _Units(float(link.quantile(0.5)), link.sd * length, pm.Data("size_scale", design.axis.scale))
        eta = _predictor(spec, design, steepness / length, units, [_HIT_MISS_NOISE] * (len(design.factors) + 1))
        limits = _limits(spec, design) if spec._has_limits else ()
        pm.CustomDist(
            "hit",
            eta,
            *limits,
            logp=functools.partial(_hit_logp, link),
            random=functools.partial(_hit_random, link),
            observed=pm.Data("hits", hits.astype("int64"), dims="record"),
            dtype="int64",
            dims="record",
        )
    return model


def _limits(spec: _HitMissOptions, design: Design) -> tuple[Any, Any]:
    """The floor, and each row's ceiling: that of a blank trial is the floor."""
    least, most = (pm.Data(name, value) for name, value in zip(("least", "most"), spec._fixed_limits, strict=True))
    if spec.ceiling is True:
        most = pm.Deterministic("ceiling", least + (1 - least) * spec.prior("ceiling").to_pymc("ceiling_share"))
    if spec.floor is True:
        least = pm.Deterministic("floor", most * spec.prior("floor").to_pymc("floor_share"))
    flawed = pm.Data("flawed", 1.0 - design.axis.blank(design.sizes), dims="record")
    return least, pt.where(flawed, most, least)


def _hit_logp(link: Link, value: Any, eta: Any, *limits: Any) -> Any:
    log_probability = link.log_probability(value, eta, pt)
    if not limits:
        return log_probability
    floor, ceiling = limits
    return pt.log(pt.where(value, floor, 1 - ceiling) + (ceiling - floor) * pt.exp(log_probability) + 1e-300)


def _hit_random(link: Link, eta: np.ndarray, *limits: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
    floor, ceiling = limits or (0.0, 1.0)
    return rng.binomial(1, floor + (ceiling - floor) * link.cdf(eta), size)


def signal_model(spec: _SignalOptions, design: Design, signals: np.ndarray, axis: Axis) -> pm.Model:
    """The censored regression of signal on size, with `axis` standardising the signal."""
    with _empty_model(design) as model:
        unit = pm.Data("signal_scale", axis.scale)
        units = _Units(pm.Data("signal_centre", axis.centre), unit, pm.Data("size_scale", design.axis.scale))
        standard = axis.offset(signals) / axis.scale
        noise = [_noise_within(factor, design.standard_sizes, standard) for factor in design.factors]
        about_line = np.sqrt(max(standard.var() - np.mean(design.standard_sizes * standard) ** 2, 1e-6))
        noise.append(0.7 * min([about_line, *noise]))
        pm.CustomDist(
            "signal",
            _predictor(spec, design, spec.prior("slope").to_pymc("standard_slope"), units, noise),
            pm.Deterministic("scatter", unit * spec.prior("scatter").to_pymc("standard_scatter")),
            *(pm.Data(name, value) for name, value in zip(("least", "most"), spec._limits, strict=True)),
            logp=functools.partial(_signal_logp, spec.log_signal),
            random=functools.partial(_signal_random, spec.log_signal),
            observed=pm.Data("signals", signals, dims="record"),
            dims="record",
        )
    return model


def _signal_logp(log: bool, value: Any, mean: Any, sd: Any, floor: Any, ceiling: Any) -> Any:
    side = 1.0 * (value >= ceiling) - 1.0 * (value <= floor)
    if not log:
        return censored_normal(value, side, mean, sd, pt)
    return censored_normal(pt.log(value), side, mean, sd, pt) - (1 - abs(side)) * pt.log(value)


def _signal_random(
    log: bool, mean: Any, sd: Any, floor: Any, ceiling: Any, *, rng: np.random.Generator, size: Any
) -> np.ndarray:
    drawn = rng.normal(mean, sd, size)
    return np.clip(np.exp(np.minimum(drawn, 700)) if log else drawn, floor, ceiling)


def _noise_within(factor: Factor, sizes: np.ndarray, response: np.ndarray) -> float:
    """The scatter about a common line within a factor's levels."""
    x, y = factor.within(sizes)[:, None], factor.within(response)
    residual = y - x @ np.linalg.lstsq(x, y)[0]
    return max(float(np.sqrt(residual @ residual / (len(y) - len(factor.levels)))), 1e-3)


def _empty_model(design: Design) -> pm.Model:
    coords: dict[str, Any] = {"record": range(len(design.sizes))}
    if design.condition_names:
        coords["condition"] = design.condition_names
    for factor in design.factors:
        coords[f"{factor.stem}_level"] = factor.levels
        coords[f"{factor.stem}_contrast"] = range(len(factor.levels) - 1)
    if design.timing:
        coords |= {"series": range(design.timing.n_series), "wave": range(1, design.timing.waves.shape[1] + 1)}
    return pm.Model(coords=coords)


def _predictor(spec: Spec, design: Design, slope: Any, units: _Units, noise: list[float]) -> Any:
    """The predictor of each row, in the units of the response.

    The sampled intercept and slope are the means over the groups that were tested, which the data pin down however
    much groups vary. The population's differ from them by a sampling error that is added afterwards.
    `noise` is a rough scatter for each factor and, last, for the wander.
    """
    x = pm.Data("standard_size", design.standard_sizes, dims="record")
    intercept = spec.prior("intercept").to_pymc("standard_intercept")
    predictor = intercept + slope * x
    if design.condition_names:
        values = pm.Data("standard_conditions", design.standard_conditions, dims=("record", "condition"))
        scales = pm.Data("condition_scale", design.conditions.std(axis=0), dims="condition")
        coefficient = spec.prior("condition").to_pymc("standard_coefficient", dims="condition")
        pm.Deterministic("coefficient", coefficient * units.response / scales, dims="condition")
        predictor += (values * coefficient).sum(axis=1)
    for factor, scatter in zip(design.factors, noise[:-1], strict=True):
        effects = _effects(spec, design, factor, x, units, scatter)
        predictor += effects.term
        intercept, slope = intercept - effects.mean_intercept, slope - effects.mean_slope
    if design.timing:
        effects = _over_time(spec, design.timing, units, noise[-1])
        predictor, intercept = predictor + effects.term, intercept - effects.mean_intercept
    pm.Deterministic("intercept", units.origin + units.response * intercept)
    pm.Deterministic("slope", slope * units.response / units.size)
    return units.origin + units.response * predictor


def _effects(spec: Spec, design: Design, factor: Factor, x: Any, units: _Units, noise: float) -> _Effects:
    """Normal intercepts, and slopes correlated with them, for the levels of one factor."""
    stem, n_levels = factor.stem, len(factor.levels)
    codes = pm.Data(f"{stem}_codes", factor.codes.astype("int64"), dims="record")
    root = pm.Data(f"{stem}_root_count", np.sqrt(n_levels))

    def levels(name: str, contrasts: Any, mean: Any, sd: Any, unit: Any) -> Any:
        total = contrasts.sum()
        deviations = pt.concatenate([contrasts - total / (root * (root + 1)), -total[None] / root])
        pm.Deterministic(f"{name}_sd", sd * unit)
        pm.Deterministic(f"{name}_effect", (deviations + mean) * unit, dims=f"{stem}_level")
        return deviations[codes]

    sd = spec.prior("group_sd").to_pymc(f"{stem}_standard_sd")
    term, mean_slope, expected, expected_mean, remaining = 0.0, 0.0, 0.0, 0.0, sd
    if factor.has_slopes:
        slope_sd = spec.prior("slope_sd").to_pymc(f"{stem}_standard_slope_sd")
        share = spec.prior("correlation").to_pymc(f"{stem}_correlation_share")
        correlation = pm.Deterministic(f"{stem}_correlation", 2 * share - 1)
        spread = max(float(np.sum(factor.within(design.standard_sizes) ** 2)), 1e-12)
        slopes = _contrasts(f"{stem}_slope", f"{stem}_contrast", 0.0, slope_sd, noise * np.sqrt(n_levels / spread))
        mean_slope = slope_sd * pm.Normal(f"{stem}_slope_mean_z") / root
        term = x * levels(f"{stem}_slope", slopes, mean_slope, slope_sd, units.response / units.size)
        regression = correlation * sd / slope_sd
        expected, expected_mean = regression * slopes, regression * mean_slope
        remaining = 2 * sd * pt.sqrt(share * (1 - share))
    intercepts = _contrasts(
        stem, f"{stem}_contrast", expected, remaining, noise * np.sqrt(n_levels / len(factor.codes))
    )
    mean = expected_mean + remaining * pm.Normal(f"{stem}_mean_z") / root
    return _Effects(term + levels(stem, intercepts, mean, sd, units.response), mean, mean_slope)


def _over_time(spec: Spec, timing: Timing, units: _Units, noise: float) -> _Effects:
    """A drift, and errors with the spectrum of a first-order autoregression along each series.

    The level about which a single series wandered is as uncertain as its slowest wave; the levels of several are
    their groups' effects.
    """
    sd, length = spec.prior("wander_sd").to_pymc("standard_wander_sd"), spec.prior("memory").to_pymc("memory")
    order = pm.Data("wave_order", np.arange(1.0, timing.waves.shape[1] + 1), dims="wave")
    power, single = 1 / (1 + (np.pi * order * length) ** 2), timing.n_series == 1
    unit = sd / pt.sqrt(power.sum() + float(single))
    error = noise * np.sqrt(timing.n_series / len(timing.series))
    amplitude = _contrasts("wander", ("series", "wave"), 0.0, unit * pt.sqrt(power), error)
    codes = pm.Data("series_codes", timing.series.astype("int64"), dims="record")
    term = (pm.Data("waves", timing.waves, dims=("record", "wave")) * amplitude[codes]).sum(axis=1)
    level = unit * pm.Normal("wander_mean_z") if single else 0.0
    pm.Deterministic("wander_sd", sd * units.response)
    if timing.elapsed is not None:
        drift = spec.prior("drift").to_pymc("standard_drift")
        elapsed = pm.Data("elapsed", timing.elapsed, dims="record")
        pm.Deterministic("drift", drift * units.response)
        term, level = term + drift * (elapsed - elapsed.mean()), level + drift * elapsed.mean()
    pm.Deterministic("time_effect", (term + level) * units.response, dims="record")
    return _Effects(term, level, 0.0)


def _contrasts(name: str, dims: str | tuple[str, ...], mean: Any, sd: Any, error: float) -> Any:
    """Normal(mean, sd) variables that the data measure with about that standard error.

    They are sampled non-centred while `sd` is below the error and centred once it is above, so neither funnel forms.
    The error only affects the sampler's speed.
    """
    ratio = 1 + (sd / pm.Data(f"{name}_error", error)) ** 2
    step = sd / pt.sqrt(ratio)
    z = pm.Normal(f"{name}_z", mean * (1 - 1 / ratio) / step, pt.sqrt(ratio), dims=dims)
    return mean / ratio + step * z

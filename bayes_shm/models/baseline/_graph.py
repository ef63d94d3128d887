"""The baseline as a PyMC model."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_shm._priors import Prior
from bayes_shm.inference._hints import start_at
from bayes_shm.models.baseline import _variables
from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline._variables import DIMS, correlation_root, lower_triangle
from bayes_shm.models.baseline._whitened_normal import whitened_normal
from bayes_shm.models.baseline.design._knots import simulate_state
from bayes_shm.models.baseline.design._layout import owners
from bayes_shm.models.baseline.design._pilot import Estimates, partial_correlations, rough_factors
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.models.baseline.predictive._likelihood import Patterns, White, simulate_white, white_log_density
from bayes_shm.models.baseline.sampling import _conjugate
from bayes_shm.terms._block import Block

type Priors = Mapping[str, Prior]


def build(spec: _BaselineOptions, training: Training) -> pm.Model:
    """All that depends on the data is `pm.Data`, so refits share one compiled graph."""
    if _variables.is_conjugate(spec, training):
        return _conjugate_model(training, spec._priors)
    return _general_model(training, spec._priors, student=spec.tails == "student")


def _general_model(training: Training, priors: Priors, *, student: bool) -> pm.Model:
    layout = training.layout
    with _begun(training, priors) as model:
        mean, share = _trend(training, priors), 0.0
        if training.is_serial:
            share = priors["autocorrelation"].to_pymc("autocorrelation", dims=None if layout.rank else "feature")
        white, slow_root = (_factors if layout.rank else _covariances)(training, priors, share)
        scale = white.scale + pt.zeros_like(mean)
        if layout.scatter:
            coefficients = _pooled("scatter", layout.scatter, priors["scatter_scale"], training.pilot.scatter)
            scale = scale * pt.exp(pm.Data("scatter_design", training.scatter) @ coefficients.T)
        white = white._replace(scale=pt.sqrt(scale**2 + pm.Data("white_floor", np.array(layout.floor)) ** 2))
        if student:
            white = white._replace(nu=2 + _started(priors["nu_minus_two"], "nu_minus_two", np.array(8.0)))
        _observe(training, mean + _slow(training, priors, slow_root) if training.is_serial else mean, white)
    return model


def _conjugate_model(training: Training, priors: Priors) -> pm.Model:
    """The normal-inverse-Wishart model, with the precision in Bartlett's form."""
    prior, size = _conjugate.conjugate_prior(training), training.values.shape[1]
    with _begun(training, priors) as model:
        dof = pm.Data("bartlett_dof", prior.dof - np.arange(size, dtype=float))
        bartlett = pt.diag(pt.sqrt(pm.ChiSquared("bartlett_diagonal", dof, dims=DIMS["bartlett_diagonal"])))
        if size > 1:
            bartlett = bartlett + lower_triangle(pm.Normal("bartlett_lower", dims=DIMS["bartlett_lower"]), size)
        root = pt.linalg.inv(pm.Data("precision_root", prior.root) @ bartlett).T
        deviation = _conjugate.COEFFICIENT_SPREAD * root @ pm.Normal("coefficient_raw", dims=DIMS["coefficient_raw"])
        coefficients = _recorded("coefficient_scaled", pm.Data("least_squares", prior.centre) + deviation)
        covariance = _recorded("covariance_scaled", root @ root.T)
        mean, sd = _mean(pm.Data("trend_design", training.trend) @ coefficients.T), pt.sqrt(pt.diagonal(covariance))
        _observe(training, mean, White(sd + pt.zeros_like(mean), covariance / pt.outer(sd, sd)))
    return model


def _begun(training: Training, priors: Priors) -> pm.Model:
    """A model with the dimensions, the features' scaling, and the variables that only predictions use."""
    coords = {name: labels for name, labels in _variables.coordinates(training).items() if len(labels)}
    with pm.Model(coords={"record": range(len(training.frame)), **coords}) as model:
        for name in _variables.prior_only(training):
            priors[name].to_pymc(name)
        pm.Data("feature_centre", np.array(training.layout.centre))
        pm.Data("feature_scale", np.array(training.layout.scale))
    return model


def _recorded(name: str, value: Any) -> Any:
    return pm.Deterministic(name, value, dims=DIMS[name])


def _started(prior: Prior, name: str, start: np.ndarray, dims: tuple[str, ...] = ()) -> Any:
    """A variable whose chains start at `start`, unless the prior excludes that."""
    variable = prior.to_pymc(name, dims=dims or DIMS.get(name))
    if np.all((prior.support[0] < start) & (start < prior.support[1])):
        start_at(variable, start)
    return variable


def _unpooled(name: str, prior: Prior, estimates: Estimates, dims: tuple[str, ...] = ()) -> Any:
    if prior.distribution == "Normal":
        return whitened_normal(name, prior.parameters["mu"], prior.parameters["sigma"], estimates, dims or DIMS[name])
    return _started(prior, name, estimates.estimate, dims) if dims else prior.to_pymc(name, dims=DIMS[name])


def _pooled(name: str, blocks: list[Block], prior: Prior, estimates: Estimates) -> Any:
    """Coefficients (feature, column) that share a learned scale within each block."""
    scale = prior.to_pymc(f"{name}_scale", dims=DIMS[f"{name}_scale"])
    membership = pm.Data(f"{name}_membership", np.eye(len(blocks))[:, owners(blocks)])
    return whitened_normal(f"{name}_coefficient", 0, scale @ membership, estimates, DIMS[f"{name}_coefficient"])


def _trend(training: Training, priors: Priors) -> Any:
    """The trend (record, feature), which is also recorded in physical units as `mean`.

    A coefficient that a feature lacks keeps its place in a variable of default priors, and is multiplied by zero.
    """
    layout, pilot = training.layout, training.pilot.trend

    def estimates(blocks: list[Block]) -> Estimates:
        return Estimates(*(part[:, layout.places(blocks)] for part in pilot))

    parts = [_unpooled("intercept_scaled", priors["intercept"], Estimates(*(part[:, :1] for part in pilot)))]
    if slopes := layout.with_prior("slope"):
        parts += [_unpooled("slope_scaled", priors["slope"], estimates(slopes))]
    for prefix, prior in _variables.POOLED.items():
        if blocks := layout.with_prior(prior):
            parts += [_pooled(prefix, blocks, priors[prior], estimates(blocks))]
    if layout.with_prior("intervention"):
        offsets = priors["intervention"].to_pymc("intervention_scaled", dims=DIMS["intervention_scaled"])
        parts += [(offsets[:, None, None] * pm.Data("intervention_places", _variables.placing(training))).sum(axis=0)]
    parts += [_stated(training, block, estimates([block])) for block in layout.stated]
    present = pm.Data("coefficient_present", training.present * 1.0)
    coefficients = _recorded("coefficient_scaled", pt.concatenate(parts, axis=1) * present)
    return _mean(pm.Data("trend_design", training.trend) @ coefficients.T + _moved(training, priors, coefficients))


def _stated(training: Training, block: Block, estimates: Estimates) -> Any:
    """The standardised coefficients (feature, column) of a block whose prior is in physical units."""
    name, own = _variables.stated_variable(training.layout, block), _variables.own_features(training, block)
    units, dims = training.units(block)[own], _variables.dimensions(training)[name]
    physical = Estimates(estimates.estimate[own] * units, estimates.precision[own] / units**2)
    value = _unpooled(name, block.prior, physical, dims)  # type: ignore[arg-type]
    return pm.Data(f"{name}_places", np.eye(len(own))[:, own]) @ (value / pm.Data(f"{name}_units", units))


def _moved(training: Training, priors: Priors, coefficients: Any) -> Any:
    """What the trend gains where the terms' parameters differ from their start, at which the design was made."""
    layout, variables, gain = training.layout, {}, 0.0
    if knees := [one.start for one in layout.parameters if one.variable == "knee_scaled"]:
        variables["knee_scaled"] = _started(priors["knee"], "knee_scaled", np.array(knees))
    for one in layout.parameters:
        if isinstance(one.prior, Prior):
            shape = {key: pm.Data(f"{one.variable}_prior_{key}", value) for key, value in one.prior.parameters.items()}
            variables[one.variable] = getattr(pm, one.prior.distribution)(one.variable, **shape)
            start_at(variables[one.variable], np.array(one.start))
    values = layout.parameter_values(variables)
    for k, (block, own) in enumerate(layout.parametric()):
        given = training.situation.inputs
        inputs = {name: pm.Data(f"parametric_{k}_input_{i}", given[name]) for i, name in enumerate(block.inputs)}
        (basis,) = block.bases
        points = [
            pm.Data(f"parametric_{k}_point_{i}", x) if isinstance(x, float) else x for i, x in enumerate(basis.points)
        ]
        change = dataclasses.replace(basis, points=points)(inputs, values[own], pt) - pm.Data(
            f"parametric_{k}_start", block.raw(given)
        )
        rotation = pm.Data(f"parametric_{k}_rotation", np.array(block.rotation))
        gain = gain + change @ rotation @ coefficients[:, layout.columns[block.name]].T
    return gain


def _mean(standardised: Any) -> Any:
    """Record the trend in physical units, and give it back as it came."""
    model = pm.modelcontext(None)
    pm.Deterministic(
        "mean", model["feature_centre"] + model["feature_scale"] * standardised, dims=("record", "feature")
    )
    return standardised


def _covariances(training: Training, priors: Priors, share: Any) -> tuple[White, Any]:
    """Standard deviations, and uniform (LKJ) correlations through their partial correlations (Lewandowski 2009)."""
    size, pilot = training.values.shape[1], training.pilot
    sigma, shape = _started(priors["sigma"], "sigma_scaled", pilot.sigma), (size - np.tril_indices(size, -1)[1]) / 2

    def part(prefix: str, sd: Any) -> Any:
        unit = None
        if size > 1:
            unit = pm.Beta(f"{prefix}partial_correlation_unit", shape, shape, dims="pair")
            start_at(unit, (1 + partial_correlations(pilot.correlation)) / 2)
        root = correlation_root(pt, unit, size)
        _recorded(f"{prefix}covariance_scaled", root @ root.T * pt.outer(sd, sd))
        return root

    white_sd, slow_sd = sigma * pt.sqrt(1 - share), sigma * pt.sqrt(share)
    root = part("", white_sd)
    return White(white_sd, root @ root.T), slow_sd[:, None] * part("slow_", slow_sd) if training.is_serial else None


def _factors(training: Training, priors: Priors, share: Any) -> tuple[White, Any]:
    """Loadings and unique deviations, whose priors are in units of each feature's least-squares residual."""
    unit = np.array(training.layout.unit)
    start, rest = rough_factors(training.pilot.correlation, training.layout.rank, training.ridge / unit**2 + 1e-3)
    loadings = _started(priors["loading"], "loading_relative", start)
    unique = _started(priors["unique_sigma"], "unique_relative", np.sqrt(rest))
    size = pm.Data("residual_unit", unit)
    loadings, unique = _recorded("loading_scaled", size[:, None] * loadings), _recorded("unique_scaled", size * unique)
    white = White(unique, factors=pt.sqrt(1 - share) * loadings, ridge=pm.Data("ridge", training.ridge))
    return white, pt.sqrt(share) * loadings


def _slow(training: Training, priors: Priors, root: Any) -> Any:
    """The slow part (record, feature), from unit Ornstein-Uhlenbeck processes held at the knots."""
    layout, knots, model = training.layout, training.knots, pm.modelcontext(None)
    persistence, linked = priors["persistence"].to_pymc("persistence"), np.isfinite(knots.steps)
    decay = pm.Deterministic("decay", persistence * pt.exp(-pm.Data("least_rate", layout.least_rate)))
    state = pm.CustomDist(
        "state",
        decay,
        pm.Data("knot_steps", np.where(linked, knots.steps, 0), dims="knot"),
        pm.Data("knot_origin", np.zeros((len(linked), layout.rank or len(layout.scale))), dims=DIMS["state"]),
        logp=_state_logp,
        random=_state_random,
        signature="(),(k),(k,c)->(k,c)",
        dims=DIMS["state"],
    )
    slow = (state @ root.T)[pm.Data("record_knot", knots.of_record)]
    if layout.slow_profile:
        following = priors["slow_scatter"].to_pymc("slow_scatter", dims="feature")[:, None]
        coefficients = _recorded(
            "slow_scatter_coefficient", following * pm.Data("slow_profile", np.array(layout.slow_profile))
        )
        slow = slow * pt.exp(model["scatter_design"] @ coefficients.T)
    if "recurrence" in model.named_vars:
        names = "recurrence_values", "recurrence_basis", "recurrence_design"
        fixed = (pm.Data(name, value) for name, value in zip(names, training.recurrence, strict=True))
        _recorded(
            "recurring_scaled",
            _variables.recurring(pt, slow, model["recurrence"], decay, *fixed) * model["coefficient_present"],
        )
    return slow


def _state_logp(value: Any, persistence: Any, steps: Any, origin: Any) -> Any:
    """A step of zero marks the first knot of a group."""
    decay = (pt.exp(steps * pt.log(persistence)) * (steps > 0))[:, None]
    before, fresh = pt.concatenate([origin[:1], value[:-1]]), 1 - decay**2
    return -0.5 * ((value - decay * before) ** 2 / fresh + pt.log(2 * np.pi * fresh)).sum()


def _state_random(persistence: Any, steps: Any, origin: Any, *, rng: np.random.Generator, size: Any = None) -> Any:
    return simulate_state(np.where(steps > 0, steps, np.inf), persistence, origin.shape[-1], rng)


def _observe(training: Training, mean: Any, white: White) -> None:
    """Add the features, in physical units. A missing one holds its training mean and is masked out."""
    layout, rows = training.layout, Patterns.of(training.observed, training.error_variance)
    arguments = {
        "mean": mean,
        "centre": pm.modelcontext(None)["feature_centre"],
        "unit": pm.modelcontext(None)["feature_scale"],
        **{name: value for name, value in white._asdict().items() if value is not None},
        **{name: pm.Data(f"records_{name}", value) for name, value in rows._asdict().items() if value is not None},
    }
    cores = ["(" + ",".join(f"{name}_{axis}" for axis in range(value.ndim)) + ")" for name, value in arguments.items()]
    pm.CustomDist(
        "features",
        *arguments.values(),
        logp=functools.partial(_logp, tuple(arguments)),
        random=functools.partial(_random, tuple(arguments)),
        signature=",".join(cores) + "->" + cores[0],
        observed=pm.Data("feature_values", training.values * layout.scale + layout.centre, dims=("record", "feature")),
        dims=("record", "feature"),
    )


def _unpack(names: tuple[str, ...], values: Sequence[Any]) -> tuple[Any, Any, Any, White, Patterns]:
    given = dict(zip(names, values, strict=True))
    white, rows = ([given.get(name) for name in kind._fields] for kind in (White, Patterns))
    return given["mean"], given["centre"], given["unit"], White(*white), Patterns(*rows)


def _logp(names: tuple[str, ...], value: Any, *values: Any) -> Any:
    mean, centre, unit, white, rows = _unpack(names, values)
    return white_log_density(pt, pt.gammaln, (value - centre) / unit - mean, white, rows) - rows.observed @ pt.log(unit)


def _random(names: tuple[str, ...], *values: Any, rng: np.random.Generator, size: Any = None) -> np.ndarray:
    mean, centre, unit, white, rows = _unpack(names, values)
    return centre + unit * (mean + simulate_white(white, rows.error_variance, rng))

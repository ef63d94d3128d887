"""The baseline as a PyMC model."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_shm._priors import Prior
from bayes_shm.inference._density import mix_rows, start_at
from bayes_shm.models.baseline import _conjugate
from bayes_shm.models.baseline._likelihood import Noise, Records, log_density, simulate
from bayes_shm.models.baseline._ops import PYTENSOR
from bayes_shm.models.baseline._pilot import Evidence, Pilot, pilot_fit, rough_factors
from bayes_shm.models.baseline._terms import Term, column_names, hinge, owners
from bayes_shm.models.baseline._training import Training
from bayes_shm.models.baseline._whitened_normal import whitened_normal

if TYPE_CHECKING:
    from bayes_shm.models.baseline._spec import Baseline


# Near copies among features would otherwise be trusted without limit, and stall the sampler.
_LEAST_UNIQUE_SHARE = 0.002


def build(spec: "Baseline", training: Training) -> pm.Model:
    """The general model. All that depends on the data is `pm.Data`, so refits share one compiled graph."""
    pilot = pilot_fit(training)
    with _empty_model(training) as model:
        mean = _trend(spec, training, pilot)
        noise = _factors(spec, training, pilot) if training.layout.rank else _covariance(spec, pilot)
        if training.layout.scatter:
            terms, prior = training.layout.scatter, spec.prior("scatter_scale")
            coefficients = _pooled("scatter", terms, prior, pilot.scatter, each_feature=False)
            noise = noise._replace(log_scale=pm.Data("scatter_design", training.scatter) @ coefficients.T)
        if spec.tails == "student":
            noise = noise._replace(nu=2 + _started(spec, "nu_minus_two", "nu_minus_two", np.array(8.0)))
        if training.is_serial:
            start = np.maximum(pilot.autocorrelation, 0.1)
            dims, start = (None, start.mean()) if training.layout.rank else ("feature", start)
            noise = noise._replace(autocorrelation=_started(spec, "autocorrelation", "autocorrelation", start, dims))
        if training.is_serial and spec.tails == "student":
            noise = noise._replace(persistence=spec.prior("persistence").to_pymc("persistence"))
        _observe(training, mean, noise)
    return model


def build_conjugate(training: Training) -> pm.Model:
    """The normal-inverse-Wishart model, with the precision in Bartlett's form."""
    prior, size = _conjugate.conjugate_prior(training), training.values.shape[1]
    dims = _conjugate.DIMS
    with _empty_model(training) as model:
        dof = pm.Data("bartlett_dof", prior.dof - np.arange(size, dtype=float))
        bartlett = pt.diag(pt.sqrt(pm.ChiSquared("bartlett_diagonal", dof, dims=dims["bartlett_diagonal"])))
        if size > 1:
            bartlett = bartlett + _lower_triangle(pm.Normal("bartlett_lower", dims=dims["bartlett_lower"]), size)
        root = pt.linalg.inv(pm.Data("precision_root", prior.root) @ bartlett).T
        deviation = _conjugate.COEFFICIENT_SPREAD * root @ pm.Normal("coefficient_raw", dims=dims["coefficient_raw"])
        coefficients = pm.Data("least_squares", prior.centre) + deviation
        pm.Deterministic("coefficient_scaled", coefficients, dims=dims["coefficient_scaled"])
        covariance = pm.Deterministic("covariance_scaled", root @ root.T, dims=dims["covariance_scaled"])
        _observe(training, pm.Data("trend_design", training.trend) @ coefficients.T, Noise(covariance=covariance))
    return model


def _empty_model(training: Training) -> pm.Model:
    return pm.Model(
        coords={"record": range(len(training.frame)), **_conjugate.coordinates(training)}, check_bounds=False
    )


def _started(spec: "Baseline", prior_name: str, name: str, start: np.ndarray, dims: Any = None) -> Any:
    """A variable whose chains start at `start`, unless the user's prior might exclude that."""
    prior = spec.prior(prior_name)
    variable = prior.to_pymc(name, dims=dims)
    if prior.support == spec.default_priors[prior_name].support:
        start_at(variable, start)
    return variable


def _unpooled(name: str, prior: Prior, evidence: Evidence, dims: tuple[str, str]) -> Any:
    if prior.distribution == "Normal":
        return whitened_normal(name, prior.parameters["mu"], prior.parameters["sigma"], evidence, dims)
    return prior.to_pymc(name, dims=dims)


def _pooled(name: str, terms: list[Term], prior: Prior, evidence: Evidence, *, each_feature: bool) -> Any:
    """Coefficients (feature, column) that share a learned scale within each term."""
    model = pm.modelcontext(None)
    model.add_coords({f"{name}_term": [term.name for term in terms], f"{name}_column": column_names(terms)})
    scale = prior.to_pymc(f"{name}_scale", dims=("feature", f"{name}_term") if each_feature else f"{name}_term")
    membership = pm.Data(f"{name}_membership", np.eye(len(terms))[:, owners(terms)])
    return whitened_normal(f"{name}_coefficient", 0, scale @ membership, evidence, ("feature", f"{name}_column"))


def _trend(spec: "Baseline", training: Training, pilot: Pilot) -> Any:
    layout, model = training.layout, pm.modelcontext(None)
    first_pooled = 1 + sum(term.size for term in layout.slopes)

    def evidence(start: int, stop: int | None) -> Evidence:
        return Evidence(*(part[:, start:stop] for part in pilot.trend))

    model.add_coord("constant", ["intercept"])
    parts = [_unpooled("intercept_scaled", spec.prior("intercept"), evidence(0, 1), ("feature", "constant"))]
    if layout.slopes:
        model.add_coord("condition", column_names(layout.slopes))
        parts += [_unpooled("slope_scaled", spec.prior("slope"), evidence(1, first_pooled), ("feature", "condition"))]
    if layout.pooled:
        prior = spec.prior("term_scale")
        parts += [_pooled("trend", layout.pooled, prior, evidence(first_pooled, None), each_feature=True)]
    coefficients = pm.Deterministic("coefficient_scaled", pt.concatenate(parts, axis=1), dims=("feature", "column"))
    mean = pm.Data("trend_design", training.trend) @ coefficients.T
    if layout.hinges:
        bases = layout.hinges.values()
        model.add_coord("knee_condition", [basis.inputs[0] for basis in bases])
        start, spread = np.array([basis.points for basis in bases]).T
        knee = _started(spec, "knee", "knee_scaled", start, "knee_condition")
        x = pm.Data("knee_inputs", np.column_stack([training.situation.inputs[basis.inputs[0]] for basis in bases]))
        moved = (hinge(x - knee) - hinge(x - pm.Data("knee_start", start))) / pm.Data("knee_spread", spread)
        mean = mean + moved @ coefficients[:, list(layout.hinges)].T
    return mean


def _lower_triangle(values: Any, size: int) -> Any:
    position = np.zeros((size, size), dtype="int64")
    position[np.tril_indices(size, -1)] = np.arange(size * (size - 1) // 2)
    return values[position.ravel()].reshape((size, size)) * np.tri(size, k=-1)


def _covariance(spec: "Baseline", pilot: Pilot) -> Noise:
    """Standard deviations, and a uniform (LKJ) correlation through its partial correlations (Lewandowski 2009)."""
    size = len(pilot.sigma)
    sigma = _started(spec, "sigma", "sigma_scaled", pilot.sigma, "feature")
    root = sigma[:, None]
    if size > 1:
        lower = np.tril_indices(size, -1)
        shape = 1 + (size - 2 - lower[1]) / 2
        partial = pm.Beta("partial_correlation_unit", shape, shape, dims="pair")
        rough = np.linalg.cholesky(pilot.correlation)
        start_at(partial, (1 + (rough / np.sqrt(np.cumsum(rough[:, ::-1] ** 2, axis=1)[:, ::-1] + 1e-12))[lower]) / 2)
        triangle = _lower_triangle(2 * partial - 1, size)
        root = root * (triangle + np.eye(size)) * pt.exp(0.5 * pt.log1p(-(triangle**2)) @ np.tri(size, k=-1).T)
    return Noise(covariance=pm.Deterministic("covariance_scaled", root @ root.T, dims=("feature", "other_feature")))


def _factors(spec: "Baseline", training: Training, pilot: Pilot) -> Noise:
    """Loadings and unique deviations, whose priors are in units of each feature's least-squares residual."""
    rank, model = training.layout.rank, pm.modelcontext(None)
    model.add_coord("factor", range(rank))
    start, rest = rough_factors(pilot.correlation, rank, _LEAST_UNIQUE_SHARE)
    loadings = _started(spec, "loading", "loading_relative", start, ("feature", "factor"))
    unique = _started(spec, "unique_sigma", "unique_relative", np.sqrt(rest), "feature")
    root = np.linalg.cholesky(start @ start.T + np.diag(rest))
    for name in {"loading_relative", "intercept_scaled", "slope_scaled"} & model.named_vars.keys():
        mix_rows(model[name], root)  # too many correlations for the sampler to learn while it tunes
    unique = pt.sqrt(unique**2 + _LEAST_UNIQUE_SHARE * (loadings**2).sum(axis=1))
    unit = pm.Data("residual_unit", pilot.sigma)
    return Noise(
        loadings=pm.Deterministic("loading_scaled", unit[:, None] * loadings, dims=("feature", "factor")),
        unique=pm.Deterministic("unique_scaled", unit * unique, dims="feature"),
    )


def _observe(training: Training, mean: Any, noise: Noise) -> None:
    """Add the features, in physical units. A missing one holds its training mean and is masked out."""
    layout = training.layout
    records = {
        name: pm.Data(f"records_{name}", value)
        for name, value in training.records._asdict().items()
        if value is not None
    }
    arguments = {
        "mean": mean,
        "centre": pm.Data("feature_centre", np.array(layout.centre)),
        "scale": pm.Data("feature_scale", np.array(layout.scale)),
        **{name: value for name, value in noise._asdict().items() if value is not None},
        **records,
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


def _unpack(names: tuple[str, ...], values: Sequence[Any]) -> tuple[Any, Any, Any, Noise, Records]:
    given = dict(zip(names, values, strict=True))
    noise, records = ([given.get(name) for name in kind._fields] for kind in (Noise, Records))
    return given["mean"], given["centre"], given["scale"], Noise(*noise), Records(*records)


def _logp(names: tuple[str, ...], value: Any, *values: Any) -> Any:
    mean, centre, scale, noise, records = _unpack(names, values)
    return log_density(PYTENSOR, (value - centre) / scale - mean, noise, records) - records.observed @ pt.log(scale)


def _random(names: tuple[str, ...], *values: Any, rng: np.random.Generator, size: Any = None) -> np.ndarray:
    mean, centre, scale, noise, records = _unpack(names, values)
    one_draw = Noise(*(None if value is None else np.asarray(value)[None] for value in noise))
    return centre + scale * (mean + simulate(one_draw, records, rng)[0])

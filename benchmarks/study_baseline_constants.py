"""How the default baseline's results move when each of its constants is halved and doubled."""

import contextlib
import importlib
import warnings
from unittest import mock

import numpy as np
from _harness import Figures, measured_data
from _monitoring_sets import SETS, Case, rates
from _troubled import KINDS, case
from scipy.special import logsumexp

import bayes_shm as bs
from bayes_shm._parallel import map_tasks

SHORT = {"chains": 1, "draws": 120, "tune": 45, "random_seed": 1, "progressbar": False}
# Those that only the answers use need no refit. A name with a dot is a module's constant, and else a prior's parameter.
OF_ANSWERS = {
    "`recurrence`: beta": "recurrence beta",
    "`slope_change`: sigma": "slope_change sigma",
    "`own_slope_change`: sigma": "own_slope_change sigma",
    "`new_effect`: sigma": "new_effect sigma",
    "Outer share of the range that sets the slope": "predictive._predictive._EDGE",
    "Deviations by which a slope must be sure": "predictive._predictive._SURELY",
}
OF_FITS = {
    "Bayes factor for lags, and for creep in a short record": "design._found_terms._DECISIVE",
    "Bayes factor for scatter and wander": "design._found_terms._SUBSTANTIAL",
    "Longest time constant": "design._found_terms._LONGEST",
    "Steepest profile of the slow state": "design._found_terms._STEEPEST",
    "Most records to a knot": "design._knots._MOST_SHARING",
    "Floor: share of the steps": "design._pilot._QUIETEST",
    "Floor: share of the resolution": "design._pilot._ROUNDING",
    "Ridge of the low-rank form": "design._training._RIDGE",
    "`nu_minus_two`: sigma": "nu_minus_two sigma",
    "`persistence`: beta": "persistence beta",
    "`autocorrelation`: alpha": "autocorrelation alpha",
    "`scatter_scale`: sigma": "scatter_scale sigma",
}
FACTORS = (0.5, 2)


@contextlib.contextmanager
def scaled(constant, factor):
    """The specification, with the constant changed meanwhile."""
    if "." in constant:
        module, name = constant.rsplit(".", 1)
        module = importlib.import_module(f"bayes_shm.models.baseline.{module}")
        with mock.patch.object(module, name, type(getattr(module, name))(getattr(module, name) * factor)):
            yield bs.Baseline()
    else:
        name, parameter = constant.split()
        prior = bs.Baseline().prior(name)
        parameters = {**prior.parameters, parameter: prior.parameters[parameter] * factor}
        yield bs.Baseline(priors={name: bs.Prior(prior.distribution, **parameters)})


def reanswered(spec, fit):
    tree = fit.idata.copy(deep=True)
    for name in spec.priors.keys() & set(tree["posterior"]):
        draws = tree["posterior"][name]
        order = draws.to_numpy().ravel().argsort().argsort()
        tree["posterior"][name] = draws.copy(data=spec.prior(name)._quantiles(draws.size)[order].reshape(draws.shape))
    return spec.from_posterior(tree, fit.data, **fit.columns)


def same_model(spec, fit):
    """Whether a changed constant leaves the fit as it is: an unused prior, or the same layout."""
    from bayes_shm.models.baseline._data import prepare

    if spec.priors:
        return not spec.priors.keys() & {*fit.idata["posterior"].data_vars}
    state = prepare(spec, fit.data, fit._training.columns).layout.to_state()
    return state.attrs["layout"] == fit._state.attrs["layout"] and not fit._layout.rank


def judged(fit, rows, name):
    """The two rates and, on simulated records, the mean log density of some healthy ones."""
    if name in SETS:
        return rates(fit, rows)
    densities = fit.log_likelihood(rows.healthy[::20]).to_numpy()[0]
    return [*rates(fit, rows), np.mean(logsumexp(densities, axis=0, b=1 / len(densities)))]


def one_record(name):
    warnings.simplefilter("ignore")
    rows = SETS[name][0](measured_data()) if name in SETS else Case(*case(name, 1))
    fit = bs.Baseline().fit(rows.training, **rows.columns, **SHORT)
    results = {"": judged(fit, rows, name)}
    for label, constant in (OF_ANSWERS | OF_FITS).items():
        for factor in FACTORS:
            with scaled(constant, factor) as spec:
                if label in OF_ANSWERS:
                    results[label, factor] = judged(reanswered(spec, fit), rows, name)
                elif same_model(spec, fit):
                    results[label, factor] = results[""]
                else:
                    results[label, factor] = judged(spec.fit(rows.training, **rows.columns, **SHORT), rows, name)
    return results


def pair(values):
    return " / ".join(f"{100 * value:.1f}".removesuffix(".0") for value in values if value is not None)


if __name__ == "__main__":
    figures = Figures(
        __file__,
        "The baseline's constants, halved and doubled",
        """False alarms / detection in per cent, from one short chain. The command varies every constant on every
        record; those that govern extrapolation matter most.""",
        headlines=["The defaults", "`slope_change`: sigma × 0.5", "Outer share.* × 0.5"],
    )
    done = map_tasks(one_record, [*SETS, *KINDS], workers=None)
    rows = []
    for key in done[0]:
        cells = [pair(one[key]) for one in done[: len(SETS)]]
        *means, log_score = np.mean([one[key] for one in done[len(SETS) :]], axis=0)
        cells += [pair(means), f"{log_score:.2f}"]
        shown = [
            cell if not rows or cell != first else ""
            for cell, first in zip(cells, (rows or [[0, *cells]])[0][1:], strict=True)
        ]
        rows.append([f"{key[0]} × {key[1]:g}" if key else "The defaults", *shown])
    header = ["Constant", *SETS, "Simulated trouble", "Its log score"]
    figures.table(header, rows, publish=False)
    columns = [header.index(name) for name in ("Constant", "Z24, winter", "Simulated trouble")]
    figures.table([header[i] for i in columns], [[row[i] or rows[0][i] for i in columns] for row in rows])
    figures.save()

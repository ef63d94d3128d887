"""The default baseline on every monitoring record, beside plain regression and a simple two-scale sampler."""

import warnings

import numpy as np
from _harness import Figures, measured_data
from _monitoring_sets import SETS, coverage, prototype, rates, worst_wind
from scipy import stats
from sklearn.metrics import roc_auc_score

import bayes_shm as bs

SEEDS = (1, 2, 3)
figures = Figures(
    __file__,
    "Detecting change",
    """The default `bs.Baseline()` is fitted to the healthy start of each [record](case-studies.md#monitoring-records)
    and judges the rest at a nominal 1 %. Cells give false alarms / detection in per cent, over three seeds; a changed
    row that cannot be judged counts as missed. Regression is least squares with a chi-square limit on the Mahalanobis
    distance. The simple sampler, named by `BAYES_SHM_PROTOTYPE` and not part of the library, models slow and white
    noise. Both peers get complete rows only. The model was designed with these test results in view.""",
    page="results",
)


def arrays(case, rows):
    features, conditions = case.columns["features"], case.columns.get("conditions", [])
    rows = rows.dropna(subset=[*features, *conditions])
    return rows[features].to_numpy(), rows[conditions].to_numpy()


def regression(y, x):
    coefficients = np.linalg.lstsq(np.c_[np.ones(len(x)), x], y)[0]

    def residual(y, x):
        return y - np.c_[np.ones(len(x)), x] @ coefficients

    precision = np.linalg.inv(np.atleast_2d(np.cov(residual(y, x).T)))
    return lambda y, x: (residual(y, x) @ precision * residual(y, x)).sum(axis=1) > stats.chi2(len(precision)).isf(0.01)


def comparator(fitter, case):
    y, x = arrays(case, case.training)
    if fitter is None or len(y) < 4 * y.shape[1]:
        return "not run" if fitter is None else "too few rows"
    alarms = fitter(y, x)
    return pair([[None if rows is None else alarms(*arrays(case, rows)).mean() for rows in case[1:3]]])


def spread(values, factor=100, digits=1):
    low, high = (f"{factor * pick(values):.{digits}f}" for pick in (min, max))
    return low if low == high else f"{low}-{high}"


def pair(runs):
    return " / ".join(spread(values) for values in zip(*runs, strict=True) if values[0] is not None)


def area(fit, case):
    well, ill = (fit.score(rows)["damage_index"].fillna(0) for rows in case[1:3])
    return roc_auc_score(np.repeat([0, 1], [len(well), len(ill)]), np.concatenate([well, ill]))


main, more, extra = [], [], []
rough = prototype(measured_data())
for name, (load, *_) in SETS.items():
    case = load(measured_data())
    with warnings.catch_warnings(record=True, action="always") as caught:
        fits = [bs.Baseline().fit(case.training, **case.columns, random_seed=s, progressbar=False) for s in SEEDS]
    warnings.simplefilter("ignore", bs.DataWarning)
    runs = [rates(fit, case) for fit in fits]
    others = comparator(regression, case), comparator(rough and (lambda y, x: rough(y, x).alarms), case)
    main.append([name, pair(runs), *others, spread([coverage(one, case.healthy) for one in fits])])
    fit = fits[0]
    found = [term.name for term in fit.terms if getattr(term, "optional", False)]
    more.append(
        [
            name,
            "" if case.changed is None else spread([area(one, case) for one in fits], 1, 3),
            len(case.healthy),
            ", ".join(found),
            f"{max(one.diagnostics.r_hat for one in fits):.3f}, {min(one.diagnostics.ess_bulk for one in fits):.0f}",
            len(caught),
        ]
    )
    print(main[-1], more[-1], flush=True)
    if name == "Turbine power":
        worst = [worst_wind(one, case.healthy) for one in fits]
        extra.append(("Turbine: false alarms in the worst 2 m/s of wind", f"{spread(worst)} %"))
    if name == "Z24":
        frost = fit.score(case.training[case.training["temp"] < 0])["alarm"].mean()
        extra.append(("Z24: alarms on the training rows below 0 °C", f"{float(frost):.1%}"))
figures.table(["Record", "Baseline", "Regression", "Simple sampler", "95 % band covers"], main)
header = ["Record", "AUC", "Healthy rows", "Terms found (lags in hours)", "Worst R-hat, ESS", "Warnings"]
figures.table(header, more, publish=False)
for row in extra:
    figures.add(*row)
figures.save()

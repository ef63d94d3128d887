"""Sizing measured damage not seen in training: a cantilever's mass loss, a coupon's stiffness loss, impacts."""

import warnings

import numpy as np
from _graded_damage import beam_table, coupon_table
from _harness import Figures, measured_data
from _ridge import ridge_draws, scores

import bayes_shm as bs

SAMPLING = {"draws": 200, "tune": 100, "chains": 1, "random_seed": 1, "progressbar": False}
SPECS = {"inverse (default)": bs.Severity(), "direct": bs.Severity(structure="direct")}
HEADER = ["Data and model", "RMSE", "CRPS", "Coverage", "Mean width"]

warnings.simplefilter("ignore", UserWarning)  # one short chain, and some features are weak
figures = Figures(
    __file__,
    "Sizing damage",
    """Each damage state is sized by default models fitted to the others, with 90 % intervals: a beam's lost mass and a
    coupon's lost stiffness in percentage points, and impacts in joules. `calibrate` was added for the coupon, the floor
    under the scatter for the impacts, and the prior on size was chosen with all three in view.""",
    page="results",
    headlines=[r".*(\(default\)|ridge)", "Beam, direct", "Coupon, 4 paths by information", "Impacts: "],
)


def rows_of(name, result):
    table = result[["rmse", "rmse_se", "crps", "coverage", "width"]].to_pandas()
    return [
        [
            f"{name}, {model}",
            f"{row.rmse:.2f} ± {row.rmse_se:.2f}",
            f"{row.crps:.2f}",
            f"{100 * row.coverage:.0f} %",
            f"{row.width:.1f}",
        ]
        for model, row in table.iterrows()
    ]


def validate(specs, table, features, severity, conditions, upper, **options):
    return bs.analysis.cross_validate_severity(
        specs, table, features, severity, conditions, bounds=(0, upper), **options, **SAMPLING
    )


beam, coupon = beam_table(measured_data()), coupon_table(measured_data())
actuators, paths = (list(coupon.filter(like=prefix)) for prefix in ("actuator", "path"))
on_beam = validate(SPECS, beam, ["f1", "f2", "f3", "f4"], "mass_loss", None, 10.6)
on_coupon = validate(SPECS, coupon, actuators, "stiffness_loss", "load_kips", 15.4)

impacts = bs.read_table(measured_data() / "impacts" / "indices.csv")
indices = list(impacts.columns[2:])
on_impacts = validate(SPECS, impacts, indices, "energy_J", None, 40)
undamaged = float(on_impacts["mean"][0].where(on_impacts["truth"] == 0).mean())

rows = []
for name, result, table, inputs in [
    ("Beam", on_beam, beam.reset_index(drop=True), ["f1", "f2", "f3", "f4"]),
    ("Coupon, 6 actuators", on_coupon, coupon, [*actuators, "load_kips"]),
    ("Impacts", on_impacts, impacts, indices),
]:
    label, bounds = result.attrs["severity"], result.attrs["bounds"]
    draws = [ridge_draws(table.drop(one.index), one, inputs, label, label, bounds) for _, one in table.groupby(label)]
    rmse, crps, coverage, width = scores(np.vstack(draws), np.sort(table[label]))
    ridge = [f"{name}, ridge", f"{rmse:.2f}", f"{crps:.2f}", f"{100 * coverage:.0f} %", f"{width:.1f}"]
    rows += [*rows_of(name, result), ridge]
selections = {
    "all 36 paths": {},
    "4 paths by information": {"keep": 4},
    "4 paths by Sobol": {"keep": 4, "ranking": "sobol"},
}
results = {
    name: validate({"inverse": bs.Severity()}, coupon, paths, "stiffness_loss", "load_kips", 15.4, **options)
    for name, options in selections.items()
}
figures.table(HEADER, rows)
figures.table(HEADER, [rows_of(f"Coupon, {name}", result)[0] for name, result in results.items()])
figures.add("Impacts: mean estimate for the undamaged plate", f"{undamaged:.1f} J")

fit = bs.Severity().fit(coupon, paths, "stiffness_loss", "load_kips", **SAMPLING)
ranking, by_sobol = bs.analysis.rank_sensors(fit).to_pandas(), bs.analysis.rank_sensors(fit, method="sobol")["rank"]
chosen = results["4 paths by information"]["selected"][0].sum("fold")
figures.table(
    [
        "Rank on all rows",
        "Actuator, sensor",
        "Bits alone",
        "Bits with those above",
        "Kept in folds, of 15",
        "Sobol rank",
    ],
    [
        [
            int(row["rank"]),
            ", ".join(path.split("_")[1:]),
            "{:.2f} ({:.2f} to {:.2f})".format(*np.maximum(row[["mean", "lower", "upper"]], 0)),
            f"{row['cumulative']:.2f}",
            int(chosen.sel(sensor=path)),
            int(by_sobol.sel(sensor=path)),
        ]
        for path, row in ranking.iterrows()
    ],
)
figures.save()

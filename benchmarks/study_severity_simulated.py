"""Sizing damage from a simulation that is wrong in gain and offset: the choice of its prior, and its coverage.

With `--choose` it tries other priors, on other seeds than those of the figures. Of those whose interval score was
within 2 % of the best, the default is the one whose coverage was nearest 90 %.
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from _cracked_beam import beam_pair
from _harness import Figures, measured_data

import bayes_shm as bs
from bayes_shm.models._draws import from_prior
from bayes_shm.models.severity._simulation_error import ERRORS

SAMPLING = {"draws": 64, "tune": 80, "chains": 1, "progressbar": False}
STRUCTURES, NEW = 40, 6


def curve_pair(rng, error, simulated_sizes, measured_sizes):
    """As `beam_pair`, for three to six power laws.

    At an `error` of 1 their gains are off by 10 % together and 15 % each, and their offsets by half their change.
    Measurements scatter by 0.5 to 3 % of that change.
    """
    count = rng.integers(3, 7)
    rise, power = rng.lognormal(0, 1, count) * rng.choice([-1, 1], count), rng.lognormal(0.1, 0.3, count)
    gain = rng.lognormal(0, 0.1 * error) * rng.lognormal(0, 0.15 * error, count)
    noise = rng.normal(0, np.exp(rng.uniform(np.log(0.005), np.log(0.03))), (len(measured_sizes), count))
    simulated = rise * (simulated_sizes[:, None] / 10) ** power
    measured = rise * (gain * (measured_sizes[:, None] / 10) ** power + rng.normal(0, 0.5 * error, count) + noise)
    names = [f"x{k}" for k in range(count)]
    first, second = (
        pd.DataFrame(values, columns=names).assign(crack=sizes, is_simulated=values is simulated)
        for values, sizes in ((simulated, simulated_sizes), (measured, measured_sizes))
    )
    return first, second, names


KINDS = {"Beams": beam_pair, "Power laws": curve_pair}


def structure(pair, seed):
    """The simulated rows; the measured intact one, one of known size and the new ones; and the features."""
    rng = np.random.default_rng(seed)
    sizes = np.array([0, 2.5, 5, 10]) if seed % 2 else np.linspace(0, 10, 11)
    return pair(rng, rng.lognormal(0, 0.4), sizes, np.r_[0, rng.uniform(3, 9), rng.uniform(1, 10, NEW)])


def scores(fit, new, **options):
    """For each record: whether its 90 % interval holds the truth, and its width, error and interval score over it."""
    sized, truth = fit.estimate(new, **options), new["crack"].to_numpy()
    lower, upper, mean = (sized[name].to_numpy() / truth for name in ("lower", "upper", "mean"))
    missed = np.maximum(lower - 1, 0) + np.maximum(1 - upper, 0)
    return np.column_stack([missed == 0, upper - lower, np.abs(mean - 1), upper - lower + 20 * missed])


def choose():
    """The intact state leaves the scales of the error at their prior, so one chain serves every candidate."""
    candidates, found = list(itertools.product([0.06, 0.1, 0.15], [0.06, 0.1, 0.15], [0.05], [0.005, 0.01])), []
    for (kind, pair), seed in itertools.product(KINDS.items(), range(40)):
        simulated, measured, features = structure(pair, seed)
        training = pd.concat([simulated, measured[:1]])
        fit = bs.Severity().fit(training, features, "crack", simulated="is_simulated", random_seed=seed, **SAMPLING)
        tree, rng = fit._tree.copy(), np.random.default_rng(0)
        for medians in candidates:
            draws = np.stack([from_prior(fit.spec.prior(name), (1, SAMPLING["draws"]), rng) for name in ERRORS], -1)
            draws[..., :4] *= medians / np.median(draws[..., :4], axis=1)
            tree["posterior/simulation_error"] = tree["posterior/simulation_error"].copy(data=draws)
            other = type(fit)(fit.spec, fit.data, fit.columns, tree, fit.sampling, fit._state, fit.diagnostics)
            found.append([kind, *medians, *scores(other, measured[2:]).mean(axis=0)])
    table = pd.DataFrame(found, columns=["kind", *ERRORS[:4], "coverage", "width", "error", "interval score"])
    print(table.pivot_table(index=list(ERRORS[:4]), columns="kind", margins=True).round(3).to_string())


def study(figures):
    rows = []
    for kind, pair in KINDS.items():
        found = {}
        for seed in range(1000, 1000 + STRUCTURES):
            simulated, measured, features = structure(pair, seed)
            new, given = measured[2:], {"features": features, "severity": "crack", "random_seed": seed, **SAMPLING}
            plain = bs.Severity().fit(simulated, **given)
            alone, intact, both = (
                bs.Severity().fit(pd.concat([simulated, measured[:count]]), simulated="is_simulated", **given)
                for count in range(3)
            )
            for name, values in {
                "Simulation taken as true, intact state as `reference`": scores(plain, new, reference=measured[:1]),
                "`simulated`, nothing measured": scores(alone, new),
                "`simulated`, intact state": scores(intact, new),
                "`simulated`, intact state and one size": scores(both, new),
            }.items():
                found.setdefault(name, []).append(values)
        rows += [
            [kind, name, *(f"{value:.0%}" for value in np.vstack(values).mean(axis=0)[:3])]
            for name, values in found.items()
        ]
    figures.table(["Structures", "Training", "Coverage", "Mean width", "Mean error"], rows)


def blade(figures):
    table, modes = pd.read_csv(measured_data() / "whisper500" / "modes.csv"), ["f4", "f6", "f7", "f8", "f10"]
    table, rows = table.assign(is_simulated=table["source"] == "simulated"), []
    cuts = table[~table["is_simulated"] & (table["crack_mm"] > 0)]
    for known in (0, *cuts["crack_mm"]):
        training = table[table["is_simulated"] | table["crack_mm"].isin([0, known])]
        fit = bs.Severity().fit(training, modes, "crack_mm", simulated="is_simulated", random_seed=1, progressbar=False)
        sized = fit.estimate(cuts)[["median", "lower", "upper"]].to_pandas()
        cells = ["{:.0f} ({:.0f} to {:.0f})".format(*row) for row in sized.to_numpy()]
        rows.append([f"Intact and {known} mm" if known else "Intact", *np.where(cuts["crack_mm"] == known, "", cells)])
    figures.table(["Measured in training", "50 mm", "100 mm", "200 mm"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # one short chain, and some fits have nothing measured
    if "--choose" in sys.argv:
        sys.exit(choose())
    figures = Figures(
        __file__,
        "Severity from a wrong simulation (simulated)",
        f"""{STRUCTURES} cracked beams differ from their finite-element model. Widths of 90 % intervals and errors are
        shares of the true size. The priors were chosen on other seeds.""",
        headlines=["Beams, (Simulation|.*nothing|`simulated`, intact state,)"],
    )
    study(figures)
    figures.section(
        "Sizing a real blade from its finite-element model",
        """Five frequencies of a Whisper 500 blade, simulated and measured with cuts of 0, 50, 100 and 200 mm (Skov and
        Ulriksen 2013). Cells are the median and 90 % interval of each measured cut, in mm, with default options. The
        priors were chosen on simulated structures before these cuts were sized, but their table had been read.""",
        page="results",
    )
    blade(figures)
    figures.save()

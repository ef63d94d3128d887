"""Remaining life of measured specimens that the fit has not seen."""

import warnings

import numpy as np
import pandas as pd
from _growth_sets import SETS, read
from _harness import Figures

import bayes_shm as bs

SHARES = (0.3, 0.6)
SAMPLING = {"draws": 250, "tune": 30, "chains": 2, "progressbar": False}


def life_of(path, size, time, limit):
    """The time at which the readings first reach the limit, by linear interpolation."""
    k = np.argmax(path[size].to_numpy() >= limit)
    return np.interp(limit, path[size].iloc[k - 1 : k + 1], path[time].iloc[k - 1 : k + 1])


def left_out(name, table, at_once, thinned=lambda path: path):
    spec, columns, limit = SETS[name]
    size, time, group = columns.values()
    seen, rows = table.groupby(group)[table.columns].apply(thinned).reset_index(drop=True), []
    labels = list(table[group].unique())
    folds = [labels[k : k + at_once] for k in range(0, len(labels), at_once)]
    fits = [
        spec.fit(seen[~seen[group].isin(fold)], **columns, random_seed=k, **SAMPLING) for k, fold in enumerate(folds)
    ]
    for label, path in table.groupby(group):
        fit, life = fits[labels.index(label) // at_once], life_of(path, size, time, limit)
        for share in SHARES:
            early = seen[(seen[group] == label) & (seen[time] <= share * life)]
            answer, true = fit.remaining_life(early, limit=limit).isel(group=0), life - early[time].max()
            covered = bool(answer["lower"] <= true <= answer["upper"])
            rows.append((label, share, abs(float(answer["median"]) / true - 1), covered, bool(answer["reliable"])))
    return pd.DataFrame(rows, columns=["label", "share", "error", "covered", "reliable"])


def coarse(path):
    """Read every 30,000 cycles to the nearest 0.02 in."""
    cycles = np.arange(0, path["cycles"].max(), 30_000)
    size = np.round(np.interp(cycles, path["cycles"], path["crack_mm"]) / 0.508) * 0.508
    return pd.DataFrame({"specimen": path["specimen"].iloc[0], "cycles": cycles, "crack_mm": size})


def row(label, part):
    return [
        label,
        len(part),
        f"{part['error'].median():.1%}",
        f"{part['covered'].mean():.1%}",
        (~part["reliable"]).sum(),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.SamplingWarning)  # the fits are short, and judged by their forecasts
    warnings.simplefilter("ignore", bs.DataWarning)  # counted as `reliable`
    figures = Figures(
        __file__,
        "Remaining life of unseen specimens",
        """Virkler's panels (Paris' law) and the lasers (linear law) are left out of fits in turn, and forecast from the
        first 30 % and 60 % of life. The defaults were developed with both sets in view.""",
        page="results",
        headlines=["(Virkler|Lasers), (median|coverage)"],
    )
    panels, lasers = left_out("virkler", read("virkler"), 4), left_out("gaaslaser", read("gaaslaser"), 1)
    few = left_out("virkler", read("virkler").query("specimen <= 20"), 4, coarse)
    for name, part in {"Virkler": panels, "Lasers": lasers}.items():
        figures.add(f"{name}, median error", f"{part['error'].median():.2%}")
        figures.add(f"{name}, coverage of 90 % intervals", f"{part['covered'].mean():.1%}")
    figures.note(
        """Plain methods, measured separately, are a little more accurate: 4.4 % (coverage 89 %) by regressing the
        panels' lives on the time so far, and 13 % (83 %) by empirical Bayes on the lasers."""
    )
    named = {"Virkler": panels, "Lasers": lasers, "Virkler, coarse": few}
    figures.table(
        ["Specimens", "Forecasts", "Median error", "Coverage", "Called unreliable"],
        [
            *(
                row(f"{name}, from {share:.0%}", part)
                for name, all_ in named.items()
                for share, part in all_.groupby("share")
            ),
            row("Virkler, even panels only", panels[panels["label"] % 2 == 0]),
        ],
    )
    figures.save()

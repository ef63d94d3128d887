"""Strain networks on simulated plates: exactness, the five damage cases, false flags, calibration and map coverage."""

import numpy as np
import pandas as pd
from _harness import Figures

import bayes_shm as bs
from bayes_shm.features import strain
from bayes_shm.simulate import plate_strains

PLATES = {"I": "rectangle", "II": "rectangle", "III": "rectangle", "IV": "blade", "V": "blade"}
RECORDS = 1000
LOADS = (0.25, 1.0, 2.0)
REPEATS = 10
RANDOM_DAMAGES = {"rectangle": 40, "blade": 16}
rng = np.random.default_rng(2017)


def fitted(case, **options):
    plate = plate_strains(case, **{"n_records": RECORDS} | options, random_seed=rng)
    return plate, bs.StrainNetwork().fit(plate.readings, plate.layout, draws=4, chains=1, random_seed=0)


def ranks_first(values, plate):
    ranked = values.to_series().sort_values(ascending=False).index
    return set(ranked[: len(plate.damaged_sections)]) == set(plate.damaged_sections)


def outcome(result, plate):
    """Ranked first, least probability, nearest patch named, and other sections flagged."""
    probability, damaged = result["damage_probability"], list(plate.damaged_sections)
    named = plate.nearest_patches[0] in result["nearest_patch"].sel(section=damaged).to_numpy()
    others = int((probability.drop_sel(section=damaged) > 0.5).sum())
    return ranks_first(probability, plate), float(probability.sel(section=damaged).min()), named, others


def polynomial_fields(figures):
    def field(x, y):
        return np.column_stack([3 + x - 2 * y + x * y - 0.5 * x**2, -1 + 0.3 * x + y**2 - 0.2 * x * y]) * 1e-4

    errors = []
    for name in ("rectangle", "blade"):
        layout = plate_strains(name, n_records=1).layout
        sensors = layout.drop_duplicates("sensor")
        ex, ey = field(sensors["x"], sensors["y"]).T
        readings = pd.DataFrame([ex * (sensors["kind"] != "y") + ey * (sensors["kind"] != "x")]).set_axis(
            sensors["sensor"], axis=1
        )
        maps = strain.separate_strains(readings, layout, points=10)[0]
        truth = field(maps["x"], maps["y"])
        errors.append(float(abs(maps - truth).max()) / np.abs(truth).max())
    figures.add("Quadratic fields on both layouts: largest relative error", f"{max(errors):.0e}")


def five_cases(figures):
    rows, runs = [], {}
    for n_records, repeats in ((100, REPEATS), (RECORDS, REPEATS), (10_000, 3)):
        references = {name: [fitted(name, n_records=n_records)[1] for _ in range(repeats)] for name in RANDOM_DAMAGES}
        for case, name in PLATES.items():
            results = []
            for reference in references[name]:
                plate, fit = fitted(case, n_records=n_records)
                result = reference.locate(plate.readings) if case in ("III", "IV") else fit.locate()
                results.append(outcome(result, plate))
            runs[case, n_records] = first, least, named, others = np.transpose(results)
            counts = [f"{hits.sum():.0f}/{repeats}" for hits in (first, least > 0.5, named)]
            history = "healthy state" if case in ("III", "IV") else "none"
            rows.append([case, history, n_records, *counts, f"{np.median(least):.2f}", f"{others.mean():.1f}"])
    header = ["Case", "History", "Readings", "Ranked first", "Flagged", "Nearest patch named", "Median probability"]
    figures.table([*header, "Other sections flagged"], sorted(rows, key=lambda row: row[0]))


def deterministic_cases(figures):
    rows = []
    for case, name in PLATES.items():
        plate, healthy = (plate_strains(state, n_records=RECORDS, random_seed=rng) for state in (case, name))
        now, before = (strain.reconstruction_features(state.readings, state.layout) for state in (plate, healthy))
        after, earlier = (strain.sensor_residuals(s.readings, s.layout).mean("record") for s in (plate, healthy))
        change = abs(after - earlier)[after["kind"] == "additive"]
        answers = [ranks_first(strain.section_distances(now, reference), plate) for reference in (None, before)]
        answers.append(change.idxmax().item() == plate.nearest_patches[0])
        rows.append([case, *("yes" if answer else "no" for answer in answers)])
    header = [
        "Distance ranks first, no history",
        "With the healthy state",
        "Largest change of residual at nearest patch",
    ]
    figures.table(["Case, deterministic features", *header], rows)


def healthy_plates(figures):
    references = {name: [fitted(name)[1] for _ in range(REPEATS)] for name in RANDOM_DAMAGES}
    for load in LOADS:
        flags = {"no history": [], "healthy state at load 1": []}
        for name, fits in references.items():
            for reference in fits:
                plate, fit = fitted(name, load=load)
                for found, result in zip(flags.values(), (fit.locate(), reference.locate(plate.readings)), strict=True):
                    found.extend(result["damage_probability"].to_numpy() > 0.5)
        for history, found in flags.items():
            quantity = f"Sections of healthy plates flagged at load {load:g}, {history}"
            figures.add(quantity, f"{np.mean(found):.1%} of {len(found)}")


def random_damage(name):
    length, width = (2.4, 1.8) if name == "rectangle" else (6.5, 0.8)
    sides = np.exp(rng.uniform(np.log(0.04), np.log(0.4))) * np.exp(rng.uniform(-0.25, 0.25, 2))
    x, y = rng.uniform(0, [length, width] - sides)
    return [(x, x + sides[0], y, y + sides[1], rng.choice([0.25, 0.5]))]


def random_damages(figures):
    sections, covered = [], {"healthy": [], "damaged": []}
    for name, count in RANDOM_DAMAGES.items():
        healthy, reference = fitted(name)
        covered["healthy"].append(map_coverage(reference, healthy))
        for i in range(count):
            plate, fit = fitted(name, damage=random_damage(name))
            for history, result in (("none", fit.locate()), ("healthy state", reference.locate(plate.readings))):
                for section, probability in result["damage_probability"].to_series().items():
                    sections.append((history, probability, section in plate.damaged_sections))
            if i < 5:
                covered["damaged"].append(map_coverage(fit, plate))
    table = pd.DataFrame(sections, columns=["history", "probability", "damaged"])
    for history, own in table.groupby("history"):
        rates = (own["probability"] > 0.5).groupby(own["damaged"]).mean()
        figures.add(
            f"Random damage, history {history}: damaged, other sections flagged",
            f"{rates[True]:.0%}, {rates[False]:.1%}",
        )
    for state, results in covered.items():
        inside, error = np.mean(results, axis=0)
        figures.add(
            f"Maps of {state} plates: 90 % intervals that cover; RMS error over RMS strain",
            f"{inside:.0%}; {error:.1%}",
        )
    bins = table.groupby(
        ["history", pd.cut(table["probability"], [0, 0.02, 0.1, 0.5, 0.9, 1], include_lowest=True)], observed=True
    )
    figures.table(
        ["Random damage: history", "Sections", "Mean probability", "Share truly damaged"],
        [[key[0], len(own), f"{own['probability'].mean():.3f}", f"{own['damaged'].mean():.3f}"] for key, own in bins],
    )


def map_coverage(fit, plate):
    maps, truth = fit.strain_maps(points=plate.layout), plate.truth.loc[plate.layout["sensor"]].to_numpy()
    inside = (maps["lower"] <= truth) & (truth <= maps["upper"])
    return float(inside.mean()), float(np.sqrt(((maps["mean"] - truth) ** 2).mean() / np.mean(truth**2)))


if __name__ == "__main__":
    figures = Figures(
        __file__,
        "Strain networks on simulated plates",
        """Finite-element plates with noisy sensors. The defaults were chosen on twelve other plates, but the spill
        allowance was added after a first run of these cases. Of five set cases, I and III are the hardest.""",
        headlines=["(I, none|III, healthy state), 1000,", "Random damage, history"],
    )
    for study in (polynomial_fields, five_cases, deterministic_cases, healthy_plates, random_damages):
        study(figures)
    figures.save()

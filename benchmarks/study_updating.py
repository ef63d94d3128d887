"""Model updating on a measured beam and frame, and on simulated beams that differ from their model."""

import itertools
import warnings

import numpy as np
import pandas as pd
from _harness import Figures, measured_data

import bayes_shm as bs

QUICK = {"chains": 1, "draws": 400, "random_seed": 1}
MODES = ["mode_1", "mode_2", "mode_3"]
STRETCHES = {"scut": (2.16, 2.54), "mcut": (1.49, 2.54), "wedg": (3.93, 5.07)}
BEAMS = 60
# Figueiredo et al. (2009), LA-14393, as a third party transcribed its table: the storey, its columns that kept an
# eighth of their stiffness, of four, and the three elastic frequencies.
FRAME = [30.7, 54.2, 70.7]
SOFTENED = [
    (1, 1, [30.9, 51.2, 69.2]),
    (1, 2, [30.3, 47.0, 67.8]),
    (2, 1, [29.7, 53.9, 65.8]),
    (2, 2, [28.6, 54.2, 62.2]),
    (3, 1, [30.2, 51.1, 69.3]),
    (3, 2, [28.9, 47.4, 68.0]),
]


def kyoto(figures):
    table = pd.read_csv(measured_data() / "kyoto_beam" / "shapes.csv").rename(columns={"x_m": "position"})
    everywhere = {key: rows[["position", *MODES]] for key, rows in table.groupby(["state", "repeat"])}
    sensors = {key: rows.iloc[1:-1] for key, rows in everywhere.items()}
    updating, rows = bs.ModelUpdating(structure=bs.Structure.beam(5.4)), []
    ways = {
        "`ModelUpdating`, repeat against repeat": (updating, sensors, False),
        "`ModelUpdating`, against all four healthy repeats": (updating, sensors, True),
        "`DamageLocation`, with the supports as readings": (bs.DamageLocation(), everywhere, False),
        "`DamageLocation`, free signature": (bs.DamageLocation(signature="free"), everywhere, False),
    }
    for name, (spec, shapes, pooled) in ways.items():
        counts = np.zeros(4, int)
        for (state, (start, end)), k in itertools.product(STRETCHES.items(), range(4)):
            healthy = [shapes["rein", j] for j in range(4)] if pooled else shapes["rein", k]
            fit = spec.fit(shapes[state, k], reference=healthy, **QUICK)
            first, found = fit.locate().isel(damage=0), fit.status == "damaged"
            placed = found and bool(start <= first.position <= end)
            covered = placed and bool(first.lower <= (start + end) / 2 <= first.upper)
            counts += [fit.status != "no change found", found, placed, covered]
        rows.append([name, *counts])
    figures.table(["Kyoto beam, of 12", "Change reported", "Damaged", "In the stretch", "And interval covers"], rows)
    pairs = list(itertools.product(["rein", *STRETCHES], itertools.combinations(range(4), 2)))
    for name, spec, shapes in [
        ("ModelUpdating", updating, sensors),
        ("DamageLocation", bs.DamageLocation(), everywhere),
    ]:
        found = [spec.fit(shapes[state, j], reference=shapes[state, k], **QUICK).status for state, (j, k) in pairs]
        text = f"{found.count('damaged')}; {found.count('changed, but not explained')} of {len(pairs)}"
        figures.add(f"`{name}`, unchanged pairs: damaged; changed", text)
        found = [spec.fit(shapes["rein", 0], reference=shapes[state, 0], **QUICK).status for state in STRETCHES]
        figures.add(f"`{name}`, the three states swapped with the reference", "; ".join(found))


def footbridge(figures):
    table = pd.read_csv(measured_data() / "footbridge" / "shapes.csv", index_col="entry")
    side = table.loc[[4, 8, 11, 15, 19, 27, 35, 39, 43, 47, 51, 55]].assign(position=2.74 * np.arange(12))
    for numbers in [(2, 5), (1, 2, 3, 4, 5)]:
        modes, errors = ([f"{stem}_{k}" for k in numbers] for stem in ("mode", "sd"))
        without, given = (bs.DamageLocation().fit(side, modes=modes, errors=e, **QUICK) for e in (None, errors))
        text = f"{without.damage_probability:.2f}; {given.damage_probability:.2f}"
        label = f"Footbridge, modes {numbers}: probability of damage without its errors; with them"
        figures.add(label, text)


def frame(figures):
    spec, rows = bs.ModelUpdating(structure=bs.Structure.shear_frame([1, 1, 1, 1], [1, 1, 1])), []
    for storey, columns, hertz in SOFTENED:
        fit = spec.fit(frequencies=hertz, reference_frequencies=FRAME, **QUICK | {"draws": 1000})
        parts = fit.parts()
        chances = ", ".join(f"{p:.2f}" for p in parts["damage_probability"].to_numpy())
        loss = float(parts["loss_if_damaged"][storey - 1])
        rows.append([storey, f"{columns * 0.875 / 4:.0%}", f"{fit.damage_probability:.2f}", chances, f"{loss:.0%}"])
    figures.table(
        ["Los Alamos frame: storey", "True loss", "Probability", "Of storeys 1, 2, 3", "Loss found there"], rows
    )


def simulated_case(rng, damaged):
    """Two states of a beam, and the centre and intensity of the damage between them."""
    supports = [("pinned", "pinned"), ("clamped", "free"), ("clamped", "pinned")][rng.integers(3)]
    beam = bs.Structure.beam(1, supports, bending_stiffness=rng.lognormal(0, 0.25, 8), n_parts=80)
    length, at = rng.integers(3, 20), np.arange(1, 8) / 8
    start, loss = rng.integers(4, 76 - length), np.zeros(80)
    loss[start : start + length] = damaged * rng.uniform(0.15, 0.6)
    gain, noise, states = rng.normal(1, 0.03, 7), 10 ** rng.uniform(-3.3, -2, (3, 1)), []
    for lost in (loss, 0 * loss):
        modes = beam.modes(3, at, stiffness_loss=lost)
        shapes = modes["shape"].to_numpy()
        errors = noise * (rng.normal(size=(3, 7)) + rng.normal(size=(3, 3)) @ shapes) / 2
        frequency = modes["frequency"] * (1 + rng.normal(0, 0.002) + rng.normal(0, 0.001, 3))
        states.append(modes.assign(shape=modes["shape"] * gain + errors, frequency=frequency))
    truth = (start + length / 2) / 80, np.mean(loss / (1 - loss))
    return bs.ModelUpdating(structure=bs.Structure.beam(1, supports)), states, truth


def simulated(figures, seed=7):
    rng, outcomes, false_calls = np.random.default_rng(seed), [], 0
    for k in range(2 * BEAMS):
        spec, states, (centre, intensity) = simulated_case(rng, k % 2)
        fit = spec.fit(*states, **QUICK | {"draws": 200})
        if k % 2 == 0:
            false_calls += fit.status == "damaged"
        elif fit.status == "damaged":
            first = fit.locate().isel(damage=0)
            sized = first.intensity_lower <= intensity <= first.intensity_upper
            outcomes.append((first.lower <= centre <= first.upper, abs(first.position - centre), sized))
    covered, miss, sized = np.transpose(outcomes)
    figures.add("Simulated beams called damaged: intact; damaged", f"{false_calls}; {len(outcomes)} of {BEAMS} each")
    figures.add(
        "Their 90 % position intervals that cover; median error", f"{covered.mean():.0%}; {np.median(miss):.1%}"
    )
    figures.add("Their 90 % intensity intervals that cover", f"{sized.mean():.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # one run has no R-hat, and findings are counted below
    figures = Figures(
        __file__,
        "Locating a loss of stiffness",
        """The Kyoto beam has seven sensors and three modes, and is modelled as uniform. The footbridge has no known
        damage. Both models' defaults were developed with these sets in view, and with the Los Alamos frame, whose
        symmetry hides whether storey 1 or 3 is damaged.""",
        page="results",
        headlines=[
            "`ModelUpdating`, repeat",
            "`DamageLocation`, (with|free)",
            ".*unchanged pairs",
            "[12], 22%",
            r"Footbridge, modes \(1",
        ],
    )
    for study in (kyoto, footbridge, frame):
        study(figures)
    figures.section(
        "Model updating on simulated beams",
        """The beams differ from their uniform model by 25 % in stiffness, and have errors of gain and frequency. Damage
        takes 15 to 60 % of a stretch's stiffness.""",
        headlines=["Simulated beams", "Their 90 % position"],
    )
    simulated(figures)
    figures.save()

"""How well damage is detected, placed and sized from the mode shapes of simulated beams."""

import sys
import warnings

import numpy as np
import pandas as pd
import pywt
from _harness import Figures
from scipy.interpolate import CubicSpline

import bayes_shm as bs
from bayes_shm.features import shapes
from bayes_shm.simulate import Beam, Crack, cracked_beam_shapes

N_BEAMS = int(sys.argv[1]) if len(sys.argv) > 1 else 200
N_OTHER = max(2, N_BEAMS // 10)
SEED, SPACING, MODES = 7002, 1 / 45, ["mode_1", "mode_2", "mode_3"]
DEFAULT, FREE = bs.DamageLocation(), bs.load_spec("location-debond")


def random_beam(rng):
    return Beam(taper=rng.uniform(0, 0.7) * (rng.random() < 2 / 3))


def random_crack(rng, least_loss=0.1):
    return Crack(rng.uniform(0.1, 0.9), rng.uniform(0.02, 0.15), rng.uniform(least_loss, 0.6))


def assess(table, truth, rng, spec=DEFAULT, reference=None):
    """One short run's answers about a damage of known position and length, or about an intact beam."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # one run has no R-hat, and is only scored
        fit = spec.fit(table, reference=reference, draws=150, chains=1, random_seed=rng)
    result = {"probability": fit.damage_probability, "called": fit.damage_probability > 0.5}
    if truth is None:
        return result
    found = fit.locate().to_dataframe().iloc[0]
    return result | {
        "placed": abs(found.position - truth.position) <= SPACING,
        "covered": found.lower <= truth.position <= found.upper,
        "sized": abs(found.length / truth.length - 1) <= 0.2,
        "length covered": found.length_lower <= truth.length <= found.length_upper,
        "one": int(fit.count_probability.idxmax()) == 1,
    }


def wavelet_rules(table, truth):
    """Whether the highest peak is within a spacing, for each mode and for all pooled in standard errors."""
    transform = shapes.wavelet_transform(table, scales=SPACING * np.array([0.3, 1, 2, 3, 4]), noise=1.0)
    raw, grid = transform["coefficient"].to_numpy(), transform["position"].to_numpy()
    pooled = ((raw / np.maximum(transform["coefficient_se"].to_numpy(), 1e-300)) ** 2).sum(axis=0, keepdims=True)
    peaks = grid[np.concatenate([np.abs(raw), pooled]).argmax(axis=2)]
    lengths = shapes.crack_lengths(transform, scale=SPACING)["length"].to_numpy()
    return np.abs(peaks - truth.position) <= SPACING, np.abs(lengths / truth.length - 1) <= 0.2


def check_transforms(figures):
    x, k, a = np.linspace(0, 1, 201), 20.0, 0.04
    got = shapes.wavelet_transform(np.sin(k * x), x, scales=a)["coefficient"].sel(position=slice(0.2, 0.8)).squeeze()
    height = np.sqrt(np.pi * a / 105) * (2 / np.pi) ** 0.25 * (k * a) ** 4 * np.exp(-((k * a) ** 2) / 4)
    errors = {"Gaussian wavelet against a sine's closed form": abs(got / height - np.sin(k * got["position"])).max()}
    readings, fine = np.random.default_rng(SEED).normal(size=30), np.arange(-1000, 3901) / 100
    theirs = pywt.cwt(CubicSpline(range(30), readings)(fine + 0.005), 100, "gaus4", precision=20)[0][0, 1000:-1000] / 10
    ours = shapes.wavelet_transform(readings, range(30), scales=1, points_per_interval=100)["coefficient"].squeeze()
    errors["Gaussian wavelet against PyWavelets"] = abs(ours - theirs).max() / abs(ours).max()
    wave = shapes.morlet_transform(np.cos(50 * x + 25 * x[:, None]), x, x, scales=0.08, angles=30)[0, 0, 100, 100]
    exact = np.pi * 0.08 * np.exp(-((4 - 3 * np.sqrt(3)) ** 2 + (2 - 3) ** 2) / 2)
    errors["Morlet wavelet against a plane wave's closed form"] = abs(wave / exact - 1)
    for name, error in errors.items():
        figures.add(f"{name}, largest relative error", f"{float(error):.1e}")


def noise_level(figures, snr_db):
    rng, cracked, intact, peaks, lengths = np.random.default_rng([SEED, snr_db]), [], [], [], []
    for _ in range(N_BEAMS):
        crack = random_crack(rng)
        table = cracked_beam_shapes(crack, beam=random_beam(rng), snr_db=snr_db, random_seed=rng)
        cracked.append(assess(table, crack, rng))
        for kept, result in zip((peaks, lengths), wavelet_rules(table, crack), strict=True):
            kept.append(result)
        beam = random_beam(rng)
        table = cracked_beam_shapes(beam=beam, snr_db=snr_db, random_seed=rng)
        intact.append(assess(table, None, rng) | {"tapered": beam.taper > 0})
    cracked, intact, peaks = pd.DataFrame(cracked), pd.DataFrame(intact), np.mean(peaks, axis=0)
    mean, called, false = cracked.mean(), cracked[cracked["called"]].mean(), intact["called"].mean()
    tapered = intact.loc[intact["tapered"], "called"].mean()
    rivals = f"wavelet peak {peaks[:3, 0].max():.1%} at the published scale, {peaks.max():.1%} at its best"
    rows = [
        ("posterior mode within one spacing", f"{mean.placed:.1%} ({rivals})"),
        ("90 % position intervals cover", f"{mean.covered:.1%}"),
        ("the same, of beams called damaged", f"{called.covered:.1%}"),
        ("intact beams called damaged", f"{false:.1%} ({tapered:.1%} of the tapered)"),
        ("cracked beams called damaged", f"{mean.called:.1%}"),
        ("exactly one damage most probable, of those", f"{called.one:.1%}"),
        ("lengths within 20 %", f"{mean.sized:.1%} (wavelet peaks {np.mean(lengths, axis=0).max():.1%})"),
        ("90 % length intervals cover", f"{mean['length covered']:.1%}"),
    ]
    for name, value in rows:
        figures.add(f"{snr_db} dB: {name}", value)


def graded(rng):
    """Stiffness that falls and recovers in five nested steps."""
    crack = random_crack(rng, 0.3)
    steps = [Crack(crack.position, crack.length * f, crack.stiffness_loss / 4) for f in (0.3, 0.6, 1, 1.3, 1.6)]
    return cracked_beam_shapes(steps, beam=random_beam(rng), random_seed=rng), crack


def sharp(rng):
    """A hinge, far shorter than the sensor spacing."""
    crack = Crack(rng.uniform(0.1, 0.9), 0.002, rng.uniform(0.85, 0.97))
    return cracked_beam_shapes(crack, beam=random_beam(rng), random_seed=rng), crack


def sheared(rng):
    """A loss of shear stiffness: the deflection slips across the stretch, in proportion to the shear force."""
    crack, beam = random_crack(rng), random_beam(rng)
    clean = cracked_beam_shapes(beam=beam, snr_db=None)
    shear = CubicSpline(clean["position"], clean[MODES])(crack.position, 3)
    slip = np.clip((clean["position"] - crack.position) / crack.length, -0.5, 0.5)
    table = cracked_beam_shapes(beam=beam, random_seed=rng)
    table[MODES] -= rng.uniform(1e-4, 4e-4) * np.outer(slip, shear)
    return table, crack


def debonded(rng):
    """A lip that opens as half a sine, by an unrelated amount in each mode."""
    crack, table = random_crack(rng), cracked_beam_shapes(beam=random_beam(rng), random_seed=rng)
    along = np.clip((table["position"] - crack.position) / crack.length, -0.5, 0.5)
    table[MODES] += np.outer(np.cos(np.pi * along), rng.normal(0, 0.03, 3))
    return table, crack


def other_damage(figures):
    rows = []
    for name, make, specs in [
        ("Graded loss of stiffness", graded, [DEFAULT]),
        ("Sharp crack", sharp, [DEFAULT]),
        ("Loss of shear stiffness", sheared, [DEFAULT, FREE]),
        ("Debond", debonded, [DEFAULT, FREE]),
    ]:
        for spec in specs:
            cases, rng = np.random.default_rng([SEED, 1]), np.random.default_rng(SEED)
            mean = pd.DataFrame([assess(*make(cases), rng, spec) for _ in range(N_OTHER)]).mean()
            rows.append([name, spec.signature, *(f"{mean[key]:.0%}" for key in ("called", "placed", "covered"))])
    header = [f"Other damage, {N_OTHER} beams at 50 dB", "Signature", "Called damaged", "Within a spacing", "Covered"]
    figures.table(header, rows)


def irregular_beams(figures):
    """Intact beams with a step in section and a mass at that step."""
    rng, results = np.random.default_rng([SEED, 2]), []
    for _ in range(N_OTHER):
        at = rng.uniform(0.25, 0.75)
        beam = random_beam(rng).replace(masses=((at, 0.05),), cracks=(Crack((1 + at) / 2, 1 - at, 0.3),))
        table, healthy = (cracked_beam_shapes(beam=beam, random_seed=rng) for _ in range(2))
        ways = [(DEFAULT, None), (DEFAULT.replace(known_features=[at]), None), (DEFAULT, healthy)]
        results.append([assess(table, None, rng, *way)["called"] for way in ways])
    header = [f"{N_OTHER} intact beams with a step and a mass, 50 dB", "Undeclared", "Declared", "With a reference"]
    figures.table(header, [["Called damaged", *(f"{share:.0%}" for share in np.mean(results, axis=0))]])


if __name__ == "__main__":
    figures = Figures(
        __file__,
        "Damage from mode shapes (simulated)",
        f"""{N_BEAMS} cracked and {N_BEAMS} intact cantilevers at each noise level, with three modes at 45 points and no
        reference; the priors were chosen on other seeds.""",
        headlines=["50 dB: (posterior|90 % position|intact|cracked|lengths)", "40 dB: cracked", "Called damaged"],
    )
    check_transforms(figures)
    for level in (60, 50, 40):
        noise_level(figures, level)
    other_damage(figures)
    irregular_beams(figures)
    figures.save()

"""How long a 443-sensor strain network takes, beside one least-squares solve for each group of terms."""

import numpy as np
from _harness import Figures, added_megabytes, seconds

import bayes_shm as bs
from bayes_shm.features import strain
from bayes_shm.features.strain._layout import Layout
from bayes_shm.features.strain._polynomials import design
from bayes_shm.features.strain._reconstruction import GROUPS


def features(plate):
    result = strain.reconstruction_features(plate.readings, plate.layout)
    return result, strain.section_distances(result), strain.sensor_residuals(plate.readings, plate.layout)


def by_least_squares(plate):
    """The errors V alone, by `numpy.linalg.lstsq` on all records at once."""
    layout = Layout(plate.layout)
    values, weights = layout.values(plate.readings), layout.weights(True)
    errors = np.empty((len(values), len(layout.sections), len(GROUPS)))
    for s, section in enumerate(layout.sections):
        weight = weights[section.columns, None]
        target = values[:, section.columns].T * weight
        for k in range(len(GROUPS)):
            matrix = design(section, [term for group in GROUPS[: k + 1] for term in group], "deflection") * weight
            residuals = target - matrix @ np.linalg.lstsq(matrix, target, rcond=1e-9)[0]
            errors[:, s, k] = (residuals**2).sum(axis=0) / (weight**2).sum()
    return errors[..., 1:]


def measure(figures, n_records):
    plate, size = bs.simulate.plate_strains("blade", n_records=n_records, random_seed=1), f"{n_records:,} readings"
    ours = seconds(lambda: features(plate))
    small = n_records == 10_000
    steps = strain.reconstruction_features, strain.sensor_residuals
    memory = max(added_megabytes(lambda step=step: step(plate.readings, plate.layout)) for step in steps)
    figures.add(f"Features, distances and residuals, {size}", f"{ours:.2f} s, {memory:.0f} MB")
    if small:
        np.testing.assert_allclose(features(plate)[0]["error"], by_least_squares(plate), rtol=1e-6)
        peer = seconds(lambda: by_least_squares(plate))
        figures.add(
            f"The same errors by `numpy.linalg.lstsq`, {size}", f"{peer:.2f} s, {peer / ours:.1f} times as long"
        )
    spec = bs.StrainNetwork()
    fit = spec.fit(plate.readings, plate.layout)
    calls = {"fit": lambda: spec.fit(plate.readings, plate.layout), "locate": lambda: fit.locate(plate.readings)}
    for name, call in calls.items():
        memory = added_megabytes(call)
        figures.add(f"`{name}`, {size}", f"{seconds(call):.2f} s, {memory:.0f} MB")
    if small:
        figures.add("`strain_maps`, 15 by 15 points a section", f"{seconds(lambda: fit.strain_maps(points=15)):.2f} s")
        figures.add("`score`, each row", f"{seconds(lambda: fit.score(plate.readings[:20])) / 20:.3f} s")


if __name__ == "__main__":
    figures = Figures(
        __file__,
        "Speed of strain networks",
        """A simulated blade with 443 sensors.""",
        headlines=["`(fit|locate)`, 10,000"],
    )
    for n_records in (10_000, 100_000):
        measure(figures, n_records)
    figures.save()

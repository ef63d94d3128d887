"""Time and memory of the location posterior and the wavelet transform."""

import numpy as np
import pywt
from _harness import Figures, added_megabytes, seconds
from scipy.interpolate import CubicSpline

import bayes_shm as bs

figures = Figures(
    __file__,
    "Speed of locating damage from mode shapes",
    """Three modes of a simulated beam.""",
    headlines=["Posterior, 45 ", "Wavelet transform, 45 ", "Model updating"],
)
crack = bs.simulate.Crack(0.6, 0.08, 0.4)
bs.DamageLocation(max_damages=1).fit(bs.simulate.cracked_beam_shapes(positions=12, random_seed=1), random_seed=1)

for n_points in (45, 450):
    table = bs.simulate.cracked_beam_shapes(crack, positions=n_points, random_seed=3)

    def locate(table=table):
        return bs.DamageLocation().fit(table, random_seed=1).locate()

    def ours(table=table):
        return bs.features.shapes.wavelet_transform(table)

    def theirs(table=table, n_points=n_points):
        fine = np.arange(-90, 10 * n_points + 90) / 10
        return pywt.cwt(CubicSpline(range(n_points), table.iloc[:, 1:].T, axis=1)(fine), np.arange(1, 16), "gaus4")

    taken = seconds(locate)
    figures.add(f"Posterior, {n_points} points", f"{taken:.1f} s, {added_megabytes(locate):.0f} MB")
    taken, peer = seconds(ours, 3), seconds(theirs, 3)
    ratio = f"ratio {taken / peer:.1f}"
    figures.add(
        f"Wavelet transform, {n_points} points",
        f"{1e3 * taken:.1f} ms, {added_megabytes(ours):.1f} MB; PyWavelets {1e3 * peer:.1f} ms; {ratio}",
    )

states = [bs.simulate.cracked_beam_shapes(cracks, positions=7, random_seed=len(cracks)) for cracks in ([crack], [])]
updating = bs.ModelUpdating(structure=bs.Structure.beam(1, ("clamped", "free")))
figures.add("Model updating, 7 sensors and 24 parts", f"{seconds(lambda: updating.fit(*states, random_seed=1)):.1f} s")
figures.save()

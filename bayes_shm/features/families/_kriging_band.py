"""The share of a transmissibility curve that leaves the healthy Kriging band (Pavlack 2022)."""

import dataclasses
from typing import ClassVar

import numpy as np
import pandas as pd
import scipy.special

from bayes_shm._columns import check_probability
from bayes_shm.features.families._base import Arrays, LearntFeature, by_channel, led_by, lengths, require_same_length
from bayes_shm.features.families._peaks import lines_within, log_magnitude
from bayes_shm.features.signals._signals import Signals
from bayes_shm.features.signals._spectra import transmissibility_of


def krige(curve: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and variance of a curve seen at evenly spaced points with the given noise variances.

    The kernel is exponential, whose precision matrix is tridiagonal, so each likelihood costs one pass over the points.
    """
    from scipy.optimize import minimize

    from bayes_shm.inference._linear_algebra import smooth

    offsets, steps = curve - curve.mean(), np.append(np.inf, np.ones(len(curve) - 1))

    def posterior(parameters: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        variance, length = np.exp(parameters)
        blocks, right = (variance / noise)[:, None, None].copy(), (np.sqrt(variance) * offsets / noise)[:, None].copy()
        log_integral, mean, *_ = smooth(blocks, right, steps, 1 / length)
        deviance = offsets @ (offsets / noise) - 2 * log_integral
        return deviance, curve.mean() + np.sqrt(variance) * mean[:, 0], variance * blocks[:, 0, 0]

    spread = np.log(offsets.var() + noise.mean())
    bounds = [(spread - 12, spread + 6), (-2, np.log(100 * len(curve)))]  # from white noise to a constant
    best = minimize(lambda at: posterior(at)[0], [spread, np.log(len(curve) / 3)], method="L-BFGS-B", bounds=bounds)
    return posterior(best.x)[1:]


@dataclasses.dataclass(frozen=True)
class KrigingBand(LearntFeature):
    """Columns `outside_band_<channel>`: the share of transmissibility lines outside the healthy band.

    The logarithm of the healthy transmissibility's modulus is kriged against frequency, with an exponential kernel
    fitted by maximum likelihood. The band adds each line's scatter between records to the Kriging variance. The mean
    of a column over the training records, which are scored out of sample, is the measured false-alarm rate of a
    line; `analysis.classical.Detector` turns the share into an alarm for the record.

    Parameters
    ----------
    reference
        The name of the channel that divides the others.
    band
        The frequencies to use, (low, high) in Hz; by default all but the first and last line.
    n_per_segment
        As for `transmissibility`.
    ci_prob
        The share of healthy values that the band should hold.
    channels
        The names of the channels to use; by default all.
    prefix
        Text put before each column name, to tell two entries of one kind apart.

    Examples
    --------
    About 5 % of a healthy record's lines lie outside the 95 % band, and more of a cracked one's.

    >>> import bayes_shm as bs
    >>> healthy = bs.simulate.Blade(sensors=(1.4, 2.36))
    >>> cracked = healthy.replace(cracks=[bs.simulate.Crack(position=0.9, length=0.2, stiffness_loss=0.5)])
    >>> records = healthy.ambient(20, n_samples=4096, random_seed=1)
    >>> fitted = bs.features.FeatureSet([bs.features.KrigingBand("a1", n_per_segment=256)]).fit(records, folds=2)
    >>> for blade in (healthy, cracked):
    ...     table = bs.features.extract(blade.ambient(5, n_samples=4096, random_seed=2), fitted)
    ...     print(round(table["outside_band_a2"].mean(), 2))
    0.04
    0.21
    """

    kind: ClassVar[str] = "kriging_band"

    reference: str | int
    band: tuple[float, float] | None = None
    n_per_segment: int | None = None
    ci_prob: float = 0.95

    def _check(self) -> None:
        check_probability(self.ci_prob, "ci_prob")

    def _least_records(self) -> int:
        return 3

    def _inputs(self, signals: Signals) -> Signals:
        return led_by(self.reference, self.channels, signals)

    def _summarise(self, signals: Signals) -> Arrays:
        frequency, ratios = transmissibility_of(signals, 0, self.n_per_segment)
        lines = 1 + lines_within(frequency[1:-1], self.band)
        return {
            "levels": log_magnitude(ratios[:, lines]),
            "frequency": np.tile(frequency[lines], (len(ratios), 1)),
            "n_samples": lengths(signals),
        }

    def _learn(self, summaries: Arrays) -> Arrays:
        levels = summaries["levels"]
        scatter = np.maximum(levels.var(axis=0, ddof=1), 1e-16)
        fits = [
            krige(curve, noise) for curve, noise in zip(levels.mean(axis=0).T, scatter.T / len(levels), strict=True)
        ]
        mean, variance = np.transpose(fits, (1, 2, 0))
        half = scipy.special.stdtrit(len(levels) - 1, (1 + self.ci_prob) / 2) * np.sqrt(variance + scatter)
        first = {name: summaries[name][0] for name in ("frequency", "n_samples")}
        return first | {"lower": mean - half, "upper": mean + half}

    def _score(self, summaries: Arrays, reference: Arrays, channels: pd.Index) -> Arrays:
        require_same_length(summaries["n_samples"], reference["n_samples"], self.kind)
        levels = summaries["levels"]
        share = np.mean((levels < reference["lower"]) | (levels > reference["upper"]), axis=1)
        return by_channel({"outside_band": np.where(np.isnan(levels).any(axis=1), np.nan, share)}, channels[1:])

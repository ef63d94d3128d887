"""How badly the healthy structure's VAR model predicts a record (Häckell 2015)."""

import dataclasses
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm._messages import mention
from bayes_shm.features.families._autoregression import check_order
from bayes_shm.features.families._base import Arrays, LearntFeature, lengths
from bayes_shm.features.signals._lags import edge_rows, ends_of, equilibrated, gram, lag_products, regression
from bayes_shm.features.signals._signals import Signals, centred
from bayes_shm.features.signals._spectra import ratio


def box_m(first: np.ndarray, first_dof: float, second: np.ndarray, second_dof: float) -> float:
    """Box's statistic `M (1 − c)` for two covariances; χ² with m(m + 1)/2 degrees of freedom if they are equal."""
    m, dof = len(first), first_dof + second_dof
    log_dets = np.linalg.slogdet([(first_dof * first + second_dof * second) / dof, first, second])[1]
    correction = (2 * m**2 + 3 * m - 1) / (6 * (m + 1)) * (1 / first_dof + 1 / second_dof - 1 / dof)
    return float(log_dets @ [dof, -first_dof, -second_dof] * (1 - correction))


def _residual_scatter(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    whitener = np.vstack([np.eye(weights.shape[1]), -weights])
    return whitener.T @ matrix @ whitener


@dataclasses.dataclass(frozen=True)
class VARResidues(LearntFeature):
    """Columns `var_r2` and `var_box_m`, from the residuals `e` of a record under the healthy VAR model.

    `var_r2 = (n − 1)/(n − p − 1) · mean over channels of √(Σ e² / Σ (y − ȳ)²)` is 0 for a perfect prediction.
    `var_box_m` is Box's M between the covariance of `e` and the healthy one, which counts as one more record. It
    responds to the level of excitation too, unless the records are standardised.

    Parameters
    ----------
    order
        The order `p`. `0.7 × sampling rate / lowest frequency that matters` is a safe choice; see also `select_order`.
    coefficients
        One fit to all healthy records together, or the mean of their separate fits as in Häckell (2015).
    channels
        The names of the channels to use; by default all.
    prefix
        Text put before each column name, to tell two entries of one kind apart.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> healthy = bs.simulate.Blade(sensors=(1.4, 2.36))
    >>> cracked = healthy.replace(cracks=[bs.simulate.Crack(position=0.9, length=0.2, stiffness_loss=0.5)])
    >>> fitted = bs.features.FeatureSet([bs.features.VARResidues(order=8)]).fit(healthy.ambient(10, random_seed=1))
    >>> before, after = (bs.features.extract(blade.ambient(5, random_seed=2), fitted) for blade in (healthy, cracked))
    >>> bool(after["var_box_m"].min() > before["var_box_m"].max())
    True
    """

    kind: ClassVar[str] = "var_residues"

    order: int = 16
    coefficients: Literal["pooled", "averaged"] = "pooled"

    def _check(self) -> None:
        check_count(self.order, "order")

    def _summarise(self, signals: Signals) -> Arrays:
        m = len(signals.channels)
        check_order(signals, self.order, m)
        values = centred(signals.values)
        products, ends = lag_products(values, self.order), ends_of(values, self.order)
        summaries = {"products": products, "ends": ends, "n_samples": lengths(signals)}
        if self.coefficients == "averaged":
            pairs = zip(products, edge_rows(ends), strict=True)
            summaries["weights"] = np.array([regression(gram(*pair), m) for pair in pairs])
        return summaries

    def _dof(self, n_samples: np.ndarray, m: int) -> np.ndarray:
        return n_samples - m * self.order - 1.0

    def _learn(self, summaries: Arrays) -> Arrays:
        m = summaries["ends"].shape[-1]
        matrix = gram(summaries["products"].sum(axis=0), np.concatenate(list(edge_rows(summaries["ends"]))))
        weights = regression(matrix, m) if self.coefficients == "pooled" else summaries["weights"].mean(axis=0)
        dof = self._dof(summaries["n_samples"], m)
        covariance = _residual_scatter(matrix, weights) / dof.sum()
        if not np.isfinite(covariance).all() or np.linalg.eigvalsh(equilibrated(covariance)[0])[0] < 1e-10:
            raise InputError(
                "The VAR residues need channels that vary and are not copies or sums of one another. Leave "
                "the redundant ones out with " + mention("set.channels", "channels=[...]") + "."
            )
        return {"weights": weights, "covariance": covariance, "dof": dof.mean()}

    def _score(self, summaries: Arrays, reference: Arrays, channels: pd.Index) -> Arrays:
        r2, box = np.full((2, len(summaries["ends"])), np.nan)
        for k in np.flatnonzero(np.isfinite(summaries["products"]).all(axis=(1, 2, 3))):
            products, n = summaries["products"][k], summaries["n_samples"][k]
            scatter = _residual_scatter(gram(products, edge_rows(summaries["ends"][k])), reference["weights"])
            dof = float(self._dof(n, len(channels)))
            r2[k] = (n - 1) / (n - self.order - 1) * np.sqrt(ratio(np.diag(scatter), np.diag(products[0]))).mean()
            box[k] = box_m(scatter / dof, dof - 1, reference["covariance"], float(reference["dof"]) - 1)
        return {"var_r2": r2, "var_box_m": box}

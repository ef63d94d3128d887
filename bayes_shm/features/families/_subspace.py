"""How far a record's correlations leave the healthy structure's signal subspace (Häckell 2015)."""

import dataclasses
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm._messages import option
from bayes_shm.features.families._base import Arrays, LearntFeature, lengths, require_samples
from bayes_shm.features.signals._lags import block_matrix, lag_products
from bayes_shm.features.signals._signals import Signals, centred


def hankel(correlations: np.ndarray) -> np.ndarray:
    """The block Hankel matrix of correlations (..., lag, channel, channel) that start at lag 1."""
    shifts = np.arange((correlations.shape[-3] + 1) // 2)
    return block_matrix(correlations, shifts + shifts[:, None])


def subspace_drift(u: np.ndarray, s: np.ndarray, vt: np.ndarray, n_signal: int, change: np.ndarray) -> np.ndarray:
    """`U0ᵀ δU1` to first order, when `U diag(s) Vᵀ` changes by `change` (..., row, column)."""
    forward = u[:, n_signal:].T @ (change @ vt[:n_signal].T)
    backward = vt[n_signal:] @ (change.swapaxes(-1, -2) @ u[:, :n_signal])
    signal, null = s[:n_signal], s[n_signal:, None]
    return (signal * forward + null * backward) / (signal**2 - null**2)


def _signed_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The singular value decomposition in which every left vector starts with a positive entry."""
    u, s, vt = np.linalg.svd(matrix)
    signs = np.where(u[0] < 0, -1, 1)
    return u * signs, s, vt * signs[:, None]


@dataclasses.dataclass(frozen=True)
class SubspaceResidues(LearntFeature):
    """Columns `subspace_epsilon` and `subspace_gamma`, from the Hankel matrix `H` of a record's correlations.

    The mean healthy `H` is split into signal directions `U1` and null directions `U0`. `subspace_epsilon` is the
    modulus of the mean entry of `√n U0ᵀ H`, over the last `n_null` directions. `subspace_gamma` is the squared
    Mahalanobis norm of `√n U0ᵀ U1_new` (after Döhler and others), with `U1_new` rotated onto `U1`, and a covariance
    carried to first order from the scatter of `H` between blocks of the healthy records.

    Parameters
    ----------
    n_shifts
        Block rows and columns of `H`; at most about the sampling rate over the lowest frequency that matters.
    n_signal
        The dimension of the signal subspace; by default twice the number of channels. Twice the number of modes suits.
    n_null
        The null directions used by `subspace_epsilon`.
    n_blocks
        The blocks into which each healthy record is cut.
    reference
        `"pooled"` is described above. `"averaged"` is the form of Häckell (2015): each healthy record is decomposed
        alone, their null directions, sensitivities and blocks are averaged, and `U1_new` is not rotated. It does
        better if `n_signal` is far above twice the number of modes, but then follows no χ² law.
    channels
        The names of the channels to use; by default all.
    prefix
        Text put before each column name, to tell two entries of one kind apart.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> def record(second, seed):  # of two modes, at 2 Hz and at `second`
    ...     options = {"sampling_rate": 32, "n_samples": 4096, "n_records": 5, "random_seed": seed}
    ...     return bs.simulate.modal_response([2, second], 0.02, [[0.5, 1.0], [1.0, -0.5]], **options)
    >>> fitted = bs.features.FeatureSet([bs.features.SubspaceResidues(n_shifts=4)]).fit(record(7.0, 1))
    >>> same, softer = (bs.features.extract(record(second, 2), fitted)["subspace_gamma"] for second in (7.0, 6.7))
    >>> bool(softer.min() > 2 * same.max())
    True
    """

    kind: ClassVar[str] = "subspace_residues"

    n_shifts: int = 8
    n_signal: int | None = None
    n_null: int = 2
    n_blocks: int = 16
    reference: Literal["pooled", "averaged"] = dataclasses.field(default="pooled", kw_only=True)

    def _check(self) -> None:
        for name, least in (("n_shifts", 2), ("n_null", 1), ("n_blocks", 2)):
            check_count(getattr(self, name), name, least)
        if self.n_signal is not None:
            check_count(self.n_signal, "n_signal")

    def _summarise(self, signals: Signals) -> Arrays:
        n_records, n_samples, m = signals.values.shape
        if (self.n_signal or 2 * m) + self.n_null > m * self.n_shifts:
            raise InputError(
                f"n_signal + n_null = {(self.n_signal or 2 * m) + self.n_null} exceeds the "
                f"{m * self.n_shifts} rows that {m} channel(s) and "
                + option("n_shifts", self.n_shifts)
                + " give. Raise n_shifts."
            )
        max_lag = 2 * self.n_shifts - 1
        require_samples(signals, 2 * max_lag * self.n_blocks, f"{self.n_shifts} shifts in {self.n_blocks} blocks")
        length = n_samples // self.n_blocks
        blocks = centred(signals.values)[:, : length * self.n_blocks].reshape(n_records, self.n_blocks, length, m)
        correlations = lag_products(blocks, max_lag)[:, :, 1:] / (length - np.arange(1, max_lag + 1))[:, None, None]
        return {"correlations": correlations, "n_samples": lengths(signals)}

    def _learn(self, summaries: Arrays) -> Arrays:
        correlations, roots = summaries["correlations"], np.sqrt(summaries["n_samples"] // self.n_blocks)
        n_signal = self.n_signal or 2 * correlations.shape[-1]
        if self.reference == "pooled":
            mean = correlations.mean(axis=(0, 1))
            u, s, vt = _signed_svd(hankel(mean))
            pairs = zip(correlations, roots, strict=True)
            drifts = np.concatenate(
                [root * subspace_drift(u, s, vt, n_signal, hankel(one - mean)) for one, root in pairs]
            )
        else:
            means = correlations.mean(axis=1)
            blocks = hankel(np.tensordot(roots / len(roots), correlations - means[:, None], 1))
            each = [_signed_svd(matrix) for matrix in hankel(means)]
            u = np.mean([parts[0] for parts in each], axis=0)
            drifts = np.mean([subspace_drift(*parts, n_signal, blocks) for parts in each], axis=0)
        _, spread, axes = np.linalg.svd(drifts.reshape(len(drifts), -1) / np.sqrt(len(drifts) - 1), full_matrices=False)
        kept = spread > 1e-8 * spread[0]
        return {"signal": u[:, :n_signal], "null": u[:, n_signal:], "whitener": axes[kept] / spread[kept, None]}

    def _score(self, summaries: Arrays, reference: Arrays, channels: pd.Index) -> Arrays:
        signal, null = reference["signal"], reference["null"]
        correlations = summaries["correlations"].mean(axis=1)
        epsilon, gamma = np.full((2, len(correlations)), np.nan)
        for k in np.flatnonzero(np.isfinite(correlations).all(axis=(1, 2, 3))):
            matrix, root = hankel(correlations[k]), np.sqrt(summaries["n_samples"][k])
            epsilon[k] = root * abs(np.mean(null[:, -self.n_null :].T @ matrix))
            new = _signed_svd(matrix)[0][:, : signal.shape[1]]
            if self.reference == "pooled":
                left, _, right = np.linalg.svd(new.T @ signal)
                new = new @ left @ right
            gamma[k] = np.sum((reference["whitener"] @ (root * null.T @ new).ravel()) ** 2)
        return {"subspace_epsilon": epsilon, "subspace_gamma": gamma}

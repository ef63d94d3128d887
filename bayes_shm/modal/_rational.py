"""Modes from frequency response functions, by rational fractions in z."""

import numpy as np
import xarray as xr
from scipy.optimize import least_squares

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError, warn
from bayes_shm.features.shapes._indicators import mac
from bayes_shm.features.signals._signals import check_positive
from bayes_shm.modal._frf import as_frf
from bayes_shm.modal._poles import Poles, frequency_and_damping
from bayes_shm.modal._results import label_modes, with_diagram
from bayes_shm.modal._temp import Selection, as_selection, select, summarise

# Modes outside the band show inside it as these powers of frequency, in receptance, mobility or accelerance.
_RESIDUAL_POWERS = np.arange(-2, 3)
_LEAST_F_RATIO = 20.0
_TRIMMING_GAIN = 10.0


def fit_frf(
    frf: xr.DataArray | xr.Dataset,
    *,
    min_frequency: float | None = None,
    max_frequency: float | None = None,
    max_order: int = 60,
    selection: Selection | None = None,
) -> xr.Dataset:
    """Extract the modes in a band of measured frequency response functions.

    ``H = (sum_k A_k z^k) (sum_k B_k z^k)^-1`` is fitted by linear least squares at rising orders (Guillaume et al.
    2003), and TEMP picks the stable roots of the denominator. Linear fits underrate damping in noise, so these poles
    are then refined on ``H = sum_i v_i k_i^T / (j w - lambda_i) + conjugates + residuals``, which also gives the
    shapes ``v_i``.

    Parameters
    ----------
    frf
        Receptance, mobility or accelerance, as for `mode_indicator`. Several references resolve repeated modes.
    min_frequency, max_frequency
        The band in Hz; all lines by default. Keep it to about ten modes, and to where the coherence is high.
    max_order
        The most roots, counting conjugates.
    selection
        The limits of the automatic selection.

    Returns
    -------
    xarray.Dataset
        As from `identify`, without standard errors and harmonic flags. `measured` and `fitted` are the functions
        along (line, channel, reference), with `line` in Hz, and `attrs["misfit"]` is the share of their power that the
        fit leaves unexplained.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> force = np.eye(1, 1024)[0]  # a unit pulse
    >>> response = bs.simulate.Blade().impact(n_samples=1024, noise=0.001, random_seed=1)[0]
    >>> frf = bs.modal.frequency_response(force, response, window_end=0.01)
    >>> modes = bs.modal.fit_frf(frf, min_frequency=5, max_frequency=40, max_order=20)
    >>> modes["frequency"].round(1).values, modes["damping"].round(2).values
    (array([11.1, 31. ]), array([0.01, 0.01]))
    """
    full, limits = as_frf(frf), as_selection(selection)
    hertz, values = _lines_in_band(full, min_frequency, max_frequency)
    references = values.shape[2]
    degrees = range(2, min(check_count(max_order, "max_order", 8 * references) // references, len(hertz) // 3) + 1)
    scale = np.sqrt((np.abs(values) ** 2).mean(axis=(0, 2)))
    values = values / np.where(scale > 0, scale, 1)[:, None]
    poles = _denominator_poles(hertz, values, degrees)
    paths, status = select(poles, len(degrees), limits, (hertz[0], hertz[-1]))
    frequency, damping, typical = summarise(poles, paths)

    decay = full.attrs.get("added_decay", 0.0)
    model = _ModalModel(hertz, values, _independent_share(decay / np.diff(hertz).min()) if decay else 1.0)
    roots, participation = 2 * np.pi * frequency * (-damping + 1j * np.sqrt(1 - damping**2)), poles.shape[typical]
    roots, kept = model.refine_and_prune(roots, participation)
    shapes, misfit = model.shapes(roots, participation[kept])
    curves = {"measured": values, "fitted": model.fitted(roots, participation[kept])}
    frequency, damping = frequency_and_damping(roots + decay)
    # A pole that the refinement carries out of the band, or flattens, stands in for the background.
    sound = np.flatnonzero((hertz[0] <= frequency) & (frequency <= hertz[-1]) & (damping <= limits.max_damping))
    sound = sound[np.argsort(frequency[sound])]
    kept = kept[sound]
    for k in np.setdiff1d(np.arange(len(paths)), kept):
        status[paths[k]] = "weak"
    modes = label_modes(frequency[sound], damping[sound], shapes[sound] * scale, full.get_index("channel"))
    modes = with_diagram(modes, poles, [paths[k] for k in kept], status, len(degrees))
    dims = ("line", "channel", "reference")
    modes = modes.assign({name: (dims, curve * scale[:, None]) for name, curve in curves.items()})
    modes = modes.assign_coords(line=hertz, reference=full.get_index("reference"))
    return modes.assign_attrs(min_frequency=hertz[0], max_frequency=hertz[-1], misfit=misfit)


def _independent_share(exponent: float) -> float:
    """The share of the lines whose noise counts as independent, under a window that falls to `exp(-exponent)`."""
    return np.tanh(exponent) / exponent


def _lines_in_band(frf: xr.DataArray, lowest: float | None, highest: float | None) -> tuple[np.ndarray, np.ndarray]:
    hertz, values = frf["frequency"].to_numpy().astype(float), frf.to_numpy()
    inside = (hertz > 0) & (hertz >= (check_positive(lowest, "min_frequency") if lowest else 0))
    inside &= hertz <= (np.inf if highest is None else check_positive(highest, "max_frequency"))
    if (gaps := inside & ~np.isfinite(values).all(axis=(1, 2))).any():
        warn(f"frf is missing or infinite at {gaps.sum()} lines, first {hertz[gaps][0]:g} Hz. They were left out.")
    if (count := (inside & ~gaps).sum()) < 24:
        raise InputError(f"frf has {count} usable lines between min_frequency and max_frequency. Widen it to hold 24.")
    return hertz[inside & ~gaps], values[inside & ~gaps]


def _denominator_poles(hertz: np.ndarray, values: np.ndarray, degrees: range) -> Poles:
    """The roots for each degree, with participation vectors as their shapes.

    The band is mapped onto the upper half of the unit circle, where powers of z are nearly orthogonal. The normal
    equations of a lower degree are a corner of those of the highest.
    """
    references, step = values.shape[2], 1 / (2 * (hertz[-1] - hertz[0]))
    powers = np.exp(2j * np.pi * step * np.outer(hertz - hertz[0], np.arange(degrees[-1] + 1)))
    basis = np.linalg.qr(np.concatenate([powers.real, powers.imag]))[0]
    size = powers.shape[1] * references
    total, explained = np.zeros((size, size)), []
    for channel in values.transpose(1, 0, 2):
        terms = (powers[:, :, None] * channel[:, None, :]).reshape(len(hertz), size)
        terms = np.concatenate([terms.real, terms.imag])
        total += terms.T @ terms
        explained.append(basis.T @ terms)
    parts = []
    for degree in degrees:
        order = degree * references
        numerator = np.array(explained)[:, : degree + 1, : order + references].reshape(-1, order + references)
        normal = total[: order + references, : order + references] - numerator.T @ numerator
        companion = np.eye(order, k=references)
        companion[-references:] = np.linalg.lstsq(normal[:order, :order], normal[:order, order:], rcond=1e-12)[0].T
        roots, vectors = np.linalg.eig(companion)
        upper = roots.imag > 0
        frequency, damping = frequency_and_damping(np.log(roots[upper]) / step + 2j * np.pi * hertz[0])
        count = len(frequency)
        parts.append(
            Poles(np.full(count, order), frequency, damping, vectors[-references:, upper].T, np.full(count, np.inf))
        )
    return Poles.join(parts, references)


class _ModalModel:
    """Least squares of poles and residuals, in real arithmetic, with a row for each part, line and reference."""

    def __init__(self, hertz: np.ndarray, values: np.ndarray, independent: float) -> None:
        self.omega, self.references = 2 * np.pi * hertz, values.shape[2]
        self.target = _stacked(values.transpose(0, 2, 1))
        self.n_independent = independent * len(self.target)
        powers = (self.omega / self.omega[-1])[:, None] ** _RESIDUAL_POWERS
        residuals = np.kron(np.linalg.qr(powers)[0], np.eye(self.references))
        self.residuals = np.kron(np.eye(2), residuals)

    def design(self, roots: np.ndarray, participation: np.ndarray) -> np.ndarray:
        line = 1j * self.omega[:, None, None]
        own, mirror = participation.T / (line - roots), participation.T.conj() / (line - roots.conj())
        return np.hstack([_stacked(own + mirror), _stacked(1j * (own - mirror)), self.residuals])

    def solve(self, roots: np.ndarray, participation: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        design = self.design(roots, participation)
        gram = design.T @ design
        size = np.sqrt(np.diag(gram))[:, None]
        weights = np.linalg.lstsq(gram / (size * size.T), design.T @ target / size)[0] / size
        return weights, target - design @ weights

    def shapes(self, roots: np.ndarray, participation: np.ndarray) -> tuple[np.ndarray, float]:
        """The shapes (mode, channel), and the share of the power left unexplained."""
        weights, left = self.solve(roots, participation, self.target)
        count, power = len(roots), (self.target**2).sum()
        return weights[:count] + 1j * weights[count : 2 * count], float((left**2).sum() / power) if power else 0.0

    def fitted(self, roots: np.ndarray, participation: np.ndarray) -> np.ndarray:
        """The functions (line, channel, reference) that the poles and the residuals give."""
        real, imaginary = np.split(self.target - self.solve(roots, participation, self.target)[1], 2)
        return (real + 1j * imaginary).reshape(len(self.omega), self.references, -1).transpose(0, 2, 1)

    def refine_and_prune(self, roots: np.ndarray, participation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The refined poles, and their positions among `roots`, without those that the data do not need."""
        kept = np.arange(len(roots))
        while len(kept):
            roots = self._refine(roots, participation[kept])
            if (spare := self._needless(roots, participation[kept])) is None:
                break
            roots, kept = np.delete(roots, spare), np.delete(kept, spare)
        return roots, kept

    def _needless(self, roots: np.ndarray, participation: np.ndarray) -> int | None:
        """A pole that explains no more than noise would, or that only trims the peak of another with its shape."""
        shapes, misfit = self.shapes(roots, participation)
        misfit = max(misfit, 1e-8)
        others = [(np.delete(roots, k), np.delete(participation, k, axis=0)) for k in range(len(roots))]
        without = np.array([self.shapes(*rest)[1] for rest in others])
        if (without.min() / misfit - 1) * self.n_independent / 2 < _LEAST_F_RATIO:
            return int(without.argmin())
        overlap = np.abs(roots.imag[:, None] - roots.imag) < -(roots.real[:, None] + roots.real)
        for k in np.argsort(without):
            if (overlap[k] & (mac(shapes[k], shapes) > 0.9) & (without > without[k])).any():
                rest, rest_participation = others[k]
                if self.shapes(self._refine(rest, rest_participation), rest_participation)[1] < _TRIMMING_GAIN * misfit:
                    return int(k)
        return None

    def _refine(self, roots: np.ndarray, participation: np.ndarray) -> np.ndarray:
        left, singular, _ = np.linalg.svd(self.target, full_matrices=False)
        principal = (left * singular)[:, : 2 * len(roots)]

        def moved(change: np.ndarray) -> np.ndarray:
            decay, shift = change.reshape(2, -1)
            return roots.real * np.exp(decay) + 1j * (roots.imag + shift * roots.real)

        def misfit(change: np.ndarray) -> np.ndarray:
            return self.solve(moved(change), participation, principal)[1].ravel()

        return moved(least_squares(misfit, np.zeros(2 * len(roots)), bounds=(-3, 3), ftol=1e-5, max_nfev=20).x)


def _stacked(values: np.ndarray) -> np.ndarray:
    flat = values.reshape(values.shape[0] * values.shape[1], values.shape[2])
    return np.concatenate([flat.real, flat.imag])

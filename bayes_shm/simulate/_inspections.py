"""Inspection trials whose true probability of detection is known."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError


def inspection_trials(
    n_specimens: int = 10,
    flaws_per_specimen: int = 8,
    n_inspectors: int = 1,
    *,
    a50: float = 2.0,
    size_range: tuple[float, float] = (0.5, 8.0),
    scatter: float = 0.3,
    specimen_sd: float = 0.0,
    flaw_sd: float = 0.0,
    inspector_sd: float = 0.0,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate a study in which every inspector reads every flaw once.

    ln signal = ln(size / a50) + specimen + flaw + inspector + error, with independent normal terms, and a signal
    above 1 is a hit. The population's POD is therefore Φ(ln(size / a50) / s), where s² is the sum of the variances.

    Parameters
    ----------
    n_specimens, flaws_per_specimen, n_inspectors
        The size of the study.
    a50
        The size found half the time.
    size_range
        The limits between which the logarithm of size is uniform.
    scatter, specimen_sd, flaw_sd, inspector_sd
        The standard deviations of the terms.
    random_seed
        Makes the study repeatable.

    Returns
    -------
    pandas.DataFrame
        The columns `specimen`, `flaw`, `inspector`, `size`, `signal` and `hit`, with the true `a50` and `a90` and
        the `decision` threshold in `attrs`.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> trials = bs.simulate.inspection_trials(100, a50=2.0, random_seed=1)
    >>> round(trials.attrs["a90"], 2)
    2.94
    >>> trials.groupby(trials["size"] > 2.0)["hit"].mean().round(1).tolist()  # found below and above a50
    [0.1, 0.9]
    """
    n_flaws = check_count(n_specimens, "n_specimens") * check_count(flaws_per_specimen, "flaws_per_specimen")
    flaw, inspector = np.divmod(np.arange(n_flaws * check_count(n_inspectors, "n_inspectors")), n_inspectors)
    sds = np.array([specimen_sd, flaw_sd, inspector_sd, scatter], dtype=float)
    if not (np.isfinite(sds) & (sds >= 0)).all():
        raise InputError("scatter, specimen_sd, flaw_sd and inspector_sd must be finite and not negative.")
    if not (a50 > 0 and len(size_range) == 2 and 0 < size_range[0] < size_range[1] < np.inf):
        raise InputError(f"a50 must be positive and size_range a rising positive pair, not {a50} and {size_range}.")
    rng = np.random.default_rng(random_seed)
    size = np.exp(rng.uniform(np.log(size_range[0]), np.log(size_range[1]), n_flaws))[flaw]
    specimen = flaw // flaws_per_specimen
    terms = zip(sds, (specimen, flaw, inspector, np.arange(len(flaw))), strict=True)
    signal = size / a50 * np.exp(sum(rng.normal(0, sd, codes.max() + 1)[codes] for sd, codes in terms))
    names = {"specimen": specimen, "flaw": flaw, "inspector": inspector}
    trials = pd.DataFrame({name: [f"{name[0].upper()}{code + 1}" for code in codes] for name, codes in names.items()})
    trials = trials.assign(size=size, signal=signal, hit=(signal > 1).astype(int))
    trials.attrs = {"a50": a50, "a90": float(a50 * np.exp(ndtri(0.9) * np.linalg.norm(sds))), "decision": 1.0}
    return trials

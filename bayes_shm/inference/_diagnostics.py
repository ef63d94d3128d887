"""Whether a posterior sample can be trusted, and what to do when it cannot."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_shm._errors import SamplingWarning, warn
from bayes_shm._messages import joined, mention, option
from bayes_shm.inference._convergence import convergence

MAX_R_HAT = 1.01  # the limit that Vehtari et al. (2021) recommend
MIN_ESS = 400  # likewise: below it R-hat and the ESS are themselves unreliable
_MIN_TAIL_ESS = 200  # ten effective draws beyond each end of a 90 % interval
_DEEPEST_SHARE = 0.01  # a stray long trajectory is harmless
_AT_ONCE = 32  # parameters, which bounds the memory of the ranks and spectra


@dataclass(frozen=True)
class Diagnostics:
    """The worst convergence figures over all parameters (Vehtari et al. 2021).

    Attributes
    ----------
    r_hat
        The largest rank-normalised split R-hat; NaN for a single chain.
    ess_bulk, ess_tail
        The least effective sample sizes.
    divergences
        The number of divergent transitions after tuning.
    worst
        The variable with the least bulk effective sample size.
    exact
        True where the draws are independent and come from the exact posterior, so that no chain had to converge.
    max_depth_share
        The share of the draws whose trajectories NUTS cut short at its greatest tree depth.
    point_estimate
        True where some parameters were estimated and then held fixed, so that the draws leave out their uncertainty.
    """

    r_hat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    worst: str
    exact: bool
    max_depth_share: float = 0.0
    point_estimate: bool = False

    @property
    def problems(self) -> tuple[str, ...]:
        """What is wrong, each with its cure; empty for a good fit."""
        if self.exact or self.point_estimate:
            return ()
        found = []
        if self.divergences:
            found.append(
                f"{self.divergences} transition(s) diverged, so the posterior may be biased: refit with "
                + option("target_accept", 0.95)
                + ", or choose a simpler structure or tighter priors."
            )
        if np.isnan(self.r_hat):
            found.append("Convergence cannot be checked on one chain: refit with " + option("chains", 4) + ".")
        if self.r_hat > MAX_R_HAT:
            found.append(
                f"The chains disagree (R-hat {self.r_hat:.3f}, above {MAX_R_HAT}): refit with larger "
                + mention("tune")
                + " and "
                + mention("draws")
                + ", and if it stays high choose a simpler structure."
            )
        if self.ess_bulk < MIN_ESS:
            found.append(
                f"There are only {self.ess_bulk:.0f} effective draws of {self.worst!r}, under {MIN_ESS}: "
                "refit with larger " + mention("draws") + "."
            )
        elif self.ess_tail < _MIN_TAIL_ESS:
            found.append(
                f"The tail ESS is only {self.ess_tail:.0f}, under {_MIN_TAIL_ESS}, so the ends of intervals "
                "are unsure: refit with larger " + mention("draws") + "."
            )
        if self.max_depth_share > _DEEPEST_SHARE:
            found.append(
                f"{self.max_depth_share:.0%} of the draws stopped at the greatest tree depth, so the chains "
                "explore slowly: refit with larger "
                + mention("tune")
                + ", or choose a simpler structure or tighter priors."
            )
        return tuple(found)

    @property
    def ok(self) -> bool:
        """Whether no problem was found."""
        return not self.problems

    def __str__(self) -> str:
        if self.point_estimate:
            return "point estimates of the scales, whose uncertainty the draws leave out"
        if self.exact:
            return "exact, independent draws"
        return (
            f"R-hat {self.r_hat:.3f}, bulk ESS {self.ess_bulk:.0f}, tail ESS {self.ess_tail:.0f}, "
            f"{self.divergences} divergences"
        )


def can_pass(chains: int, draws: int) -> bool:
    """Whether so many draws are enough to be worth sampling on for, if they are found wanting."""
    return chains > 1 and chains * draws >= 2 * MIN_ESS


def announced(diagnostics: Diagnostics) -> Diagnostics:
    """The same, after a warning of any problems."""
    if diagnostics.problems:
        warn(joined(" ", diagnostics.problems), SamplingWarning)
    return diagnostics


def diagnose(tree: xr.DataTree, skipped: Collection[str] = ()) -> Diagnostics:
    """Diagnose a posterior but for the `skipped` variables; one without `sample_stats` is taken to be exact draws."""
    posterior = tree["posterior"].to_dataset().drop_vars(skipped, errors="ignore")
    total = float(posterior.sizes["chain"] * posterior.sizes["draw"])
    if "sample_stats" not in tree.children:
        return Diagnostics(r_hat=1.0, ess_bulk=total, ess_tail=total, divergences=0, worst="", exact=True)
    r_hat, bulk, tail = [], {}, []
    for name, variable in posterior.data_vars.items():
        draws = variable.to_numpy().reshape(*variable.shape[:2], -1).transpose(2, 0, 1)
        draws = draws[np.isfinite(draws).all(axis=(1, 2))].astype(float)
        draws = draws[np.ptp(draws, axis=(1, 2)) > 1e-10 * np.abs(draws).max(axis=(1, 2))]  # fixed entries
        if len(draws):
            figures = np.hstack([convergence(draws[k : k + _AT_ONCE]) for k in range(0, len(draws), _AT_ONCE)])
            r_hat.append(float(figures[0].max()) if draws.shape[1] > 1 else np.nan)
            bulk[str(name)] = float(figures[1].min())
            tail.append(float(figures[2].min()))
    worst, statistics = min(bulk, key=bulk.__getitem__, default=""), tree["sample_stats"].to_dataset()
    return Diagnostics(
        r_hat=float(np.max(r_hat, initial=0.0)) or np.inf,
        ess_bulk=bulk.get(worst, 0.0),
        ess_tail=min(tail, default=0.0),
        divergences=int(np.sum(statistics.get("diverging", 0))),
        worst=worst,
        exact=False,
        max_depth_share=float(np.mean(statistics.get("reached_max_treedepth", 0))),
    )

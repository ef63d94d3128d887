"""Whether a posterior sample can be trusted, and what to do when it cannot."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

MAX_R_HAT = 1.01
MIN_ESS = 400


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
    """

    r_hat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    worst: str
    exact: bool

    @property
    def problems(self) -> tuple[str, ...]:
        """What is wrong, each with its cure; empty for a good fit."""
        found = []
        if self.divergences:
            found.append(
                f"{self.divergences} transition(s) diverged, so the posterior may be biased: "
                "refit with target_accept=0.95, or choose a simpler structure or tighter priors."
            )
        if not self.exact and np.isnan(self.r_hat):
            found.append("Convergence cannot be checked on one chain: refit with chains=4.")
        if not self.exact and self.r_hat > MAX_R_HAT:
            found.append(
                f"The chains disagree (R-hat {self.r_hat:.3f}, above {MAX_R_HAT}): refit with larger tune and draws, "
                "and if it stays high choose a simpler structure."
            )
        if not self.exact and self.ess_bulk < MIN_ESS:
            found.append(
                f"There are only {self.ess_bulk:.0f} effective draws of {self.worst!r}, under {MIN_ESS}: "
                "refit with larger draws."
            )
        return tuple(found)

    @property
    def ok(self) -> bool:
        """Whether no problem was found."""
        return not self.problems

    def __str__(self) -> str:
        if self.exact:
            return "exact, independent draws"
        return (
            f"R-hat {self.r_hat:.3f}, bulk ESS {self.ess_bulk:.0f}, tail ESS {self.ess_tail:.0f}, "
            f"{self.divergences} divergences"
        )


def diagnose(tree: xr.DataTree) -> Diagnostics:
    """Diagnose a posterior; one without `sample_stats` is taken to be exact draws."""
    posterior = tree["posterior"].to_dataset()
    total = float(posterior.sizes["chain"] * posterior.sizes["draw"])
    if "sample_stats" not in tree.children:
        return Diagnostics(r_hat=1.0, ess_bulk=total, ess_tail=total, divergences=0, worst="", exact=True)
    from arviz_stats.base import array_stats

    r_hat, bulk, tail = [], {}, []
    for name, variable in posterior.data_vars.items():
        draws = variable.to_numpy().astype(float).reshape(*variable.shape[:2], -1).transpose(2, 0, 1)
        draws = draws[np.isfinite(draws).all(axis=(1, 2))]
        draws = draws[np.ptp(draws, axis=(1, 2)) > 1e-10 * np.abs(draws).max(axis=(1, 2))]  # fixed entries
        if len(draws):
            draws = draws / draws.std(axis=(1, 2), keepdims=True)
            bulk[str(name)] = float(np.nanmin(array_stats.ess(draws, method="bulk")))
            tail.append(float(np.min(array_stats.ess(draws, method="tail", prob=(0.05, 0.95)))))
            r_hat.append(float(np.max(array_stats.rhat(draws))) if draws.shape[1] > 1 else np.nan)
    worst = min(bulk, key=bulk.__getitem__, default="")
    return Diagnostics(
        r_hat=float(np.max(r_hat, initial=0.0)) or np.inf,
        ess_bulk=bulk.get(worst, 0.0),
        ess_tail=min(tail, default=0.0),
        divergences=int(tree["sample_stats"]["diverging"].sum()),
        worst=worst,
        exact=False,
    )

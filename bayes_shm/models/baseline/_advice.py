"""What the training rows say against a baseline's structure: terms that it lacks, and priors that they contradict."""

import numpy as np
from scipy import special

from bayes_shm._errors import listing
from bayes_shm._messages import mention
from bayes_shm._priors import Prior
from bayes_shm._shared import thin
from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline.design._found_terms import MOST_SCREENED, missing_terms, screening_knots
from bayes_shm.models.baseline.predictive._predictive import Predictive

_CONFLICT = 1e-3  # the prior predictive chance of so extreme an estimate; small, since many coefficients are tried
_QUANTILES = 20_000  # of a prior, so that its tails are resolved well beyond that chance


def proposals(spec: _BaselineOptions, predictive: Predictive) -> list[str]:
    """A sentence for each term that the training rows show and the trend lacks."""
    return [
        f"The residuals of {listing(features, 5)} show an effect that the trend lacks. Add the term "
        + mention("term", f"bs.terms.{term!r}")
        + ("." if spec.terms is not None else " to those of fit.terms.")
        for term, features in missing_terms(spec, predictive.training, predictive.typical_design).items()
    ]


def prior_conflicts(spec: _BaselineOptions, predictive: Predictive) -> list[str]:
    """A sentence for each of the user's priors on the trend that the data contradict.

    A tight prior holds its coefficient however wrong it is, and the noise takes up the rest. So the posterior cannot
    show the conflict, and each prior is compared with the estimate that the data give without it (Box 1980).
    """
    training, layout, found = predictive.training, predictive.layout, {}
    blocks = [
        block
        for block in layout.blocks
        if isinstance(block.prior, Prior) or (block.prior in spec.priors and not block.is_pooled)
    ]
    features = np.flatnonzero(training.present[:, layout.places(blocks)].any(axis=1))
    for j in features[thin(len(features), MOST_SCREENED)] if blocks else ():
        from bayes_shm.models.baseline.design._screening import estimates

        values, name = np.where(training.observed[:, j], training.values[:, j], np.nan), training.columns.features[j]
        estimate, error = estimates(values, predictive.typical_design * training.present[j], screening_knots(training))
        for block in (block for block in blocks if training.present[j, layout.columns[block.name].start]):
            stated, at = isinstance(block.prior, Prior), layout.columns[block.name]
            prior = block.prior if isinstance(block.prior, Prior) else spec.prior(block.prior)
            units = training.units(block)[j] if stated else 1.0
            for value, sd in zip(estimate[at] * units, error[at] * units, strict=True):
                if _is_extreme(prior, value, sd) and stated:
                    found[block.name] = (
                        f"The prior of term {block.term!r}, {prior}, conflicts with the data, which put it at "
                        f"{value:.3g} ± {sd:.2g} in {name!r}. Check its sign and its unit, which is the feature's per "
                        "unit of the input."
                    )
                elif _is_extreme(prior, value, sd):
                    found[str(block.prior)] = (
                        f"The prior {block.prior!r}, {prior}, conflicts with the data, which put {block.name!r} at "
                        f"{value:.3g} ± {sd:.2g} in {name!r}. That prior is for standardised features and conditions. "
                        "For physical units give it to a term, as in bs.terms.Linear('temp', prior=...)."
                    )
    for one, draws in zip(layout.parameters, predictive.parameters.T, strict=True):
        if isinstance(one.prior, Prior) and _is_extreme(one.prior, np.median(draws), 1e-300):
            found[one.name] = (
                f"The prior of {one.name!r}, {one.prior}, conflicts with the data, which push it to "
                f"{np.median(draws):.3g}. "
                "Check its unit, or widen it. Time constants are in hours where the time holds dates."
            )
    return list(found.values())


def _is_extreme(prior: Prior, estimate: float, error: float) -> bool:
    with np.errstate(over="ignore"):
        below = special.ndtr((estimate - prior._quantiles(_QUANTILES)) / error).mean()
    return bool(2 * min(below, 1 - below) < _CONFLICT)

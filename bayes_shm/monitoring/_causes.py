"""What probably caused a shift, from its shape across the features.

Each cause is a mixture of normal priors on the shift, at the sizes that the filter tries. The structure may move the
features in any shape, those of the other causes included, so no shape ever rules it out.

A real structure strays further from its baseline than the model expects, and the filter follows that as a shift too
small to report. The cause is therefore judged on the part that began at the onset, and every cause is allowed some
healthy wander in all the features. Otherwise a fault of one sensor would be ruled out by the others' small departures.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_shm.monitoring._priors import PRIORS
from bayes_shm.monitoring._residuals import ResidualSource
from bayes_shm.monitoring.filter._change_prior import SIZE_PRIOR, SIZES

STRUCTURE = "the structure"
DISTINCT = 0.05  # a rival cause that is less likely than one in twenty is not mentioned


class Attribution(NamedTuple):
    """The likeliest cause in words, its probability, that of each kind of cause, and what cannot be told."""

    cause: str
    cause_probability: float
    structure: float = 0.0
    sensor: float = 0.0
    condition: float = 0.0
    stuck: float = 0.0
    common: float = 0.0
    note: str = ""


class Causes:
    """`root` maps whitened components to standardised features."""

    def __init__(self, source: ResidualSource, root: np.ndarray, sensors: Mapping[str, Sequence[str]]) -> None:
        features, whitener = source.features, np.linalg.inv(root)
        self._sensors = {name: [features.index(one) for one in fed] for name, fed in sensors.items()}
        each = whitener * np.linalg.norm(root, axis=1)  # every feature by its own healthy deviation
        self._anyhow = [np.eye(len(root)), each]
        local = list(self._sensors.values()) or [[j] for j in range(len(features))]
        self._local = [each[:, fed] for fed in local]
        self._slopes = {name: whitener @ np.array(source.slopes(name)) for name in source.conditions}

    def of_shift(self, mean: np.ndarray, variance: np.ndarray, stuck: str | None) -> Attribution:
        """From an estimate by component, and the name of any condition that was stuck during the shift."""
        anyhow, local = (
            np.array([_evidence(mean, variance, shape, SIZES, SIZE_PRIOR) for shape in shapes])
            for shapes in (self._anyhow, self._local)
        )
        sizes = np.array(PRIORS.misreadings)
        loose, even = variance + PRIORS.slope_misfit**2 * np.mean(mean**2), np.full(len(sizes), 1 / len(sizes))
        each = [[_evidence(mean, loose, one, sizes, even) for one in own] for own in self._slopes.values()]
        along = np.array([special.logsumexp(own) - np.log(len(own)) for own in each])
        top = max(np.concatenate([anyhow, local, along]))
        anyhow, local, along = (np.exp(part - top) / max(len(part), 1) for part in (anyhow, local, along))
        structure = (1 - PRIORS.like_sensor - PRIORS.like_condition) * anyhow.sum()
        structure += PRIORS.like_sensor * local.sum() + PRIORS.like_condition * along.sum()
        along *= [PRIORS.stuck_odds if name == stuck else 1 for name in self._slopes]
        kinds = {
            "structure": {STRUCTURE: structure},
            "sensor": dict(zip(map("sensor {}".format, self._sensors), local, strict=False)),
            "condition": dict(zip(map("the sensor of {}".format, self._slopes), along, strict=True)),
        }
        total = sum(getattr(PRIORS, kind) * sum(own.values()) for kind, own in kinds.items())
        named = {name: getattr(PRIORS, kind) * one / total for kind, own in kinds.items() for name, one in own.items()}
        first, *others = sorted(named, key=named.__getitem__, reverse=True)
        note = _cannot_be_told(first, [name for name in others if named[name] >= DISTINCT][:3])
        structure, sensor, condition = (float(sum(named[name] for name in own)) for own in kinds.values())
        return self.settled(Attribution(first, float(named[first]), structure, sensor, condition, note=note))

    def of_channels(self, feature: int, together: Sequence[int], note: str) -> Attribution:
        """For a feature that was lost, or changed its scatter, together with those; `note` says what cannot be told.

        A sensor all of whose features did so is the likelier cause. Otherwise the odds are the prior's.
        """
        whole = [name for name, fed in self._sensors.items() if feature in fed and set(fed) <= set(together)]
        sensor = PRIORS.sensor / (PRIORS.sensor + PRIORS.structure * (PRIORS.like_sensor if whole else 1))
        if whole:
            cause = f"sensor {whole[0]}"
            return Attribution(cause, sensor, 1 - sensor, sensor, note=_cannot_be_told(cause, [STRUCTURE]))
        structure = 1 - sensor * bool(self._sensors)
        return self.settled(Attribution(STRUCTURE, structure, structure, sensor, note=note))

    def of_scatter(self, changed: Sequence[int], stuck: str | None) -> Attribution:
        """For the features whose scatter changed, and the name of any condition that was stuck meanwhile."""
        if stuck is not None:
            condition = 1 / (1 + (1 - PRIORS.condition) / (PRIORS.condition * PRIORS.stuck_odds))
            return self.settled(Attribution(f"the sensor of {stuck}", condition, 1 - condition, condition=condition))
        note = "A sensor that has changed its noise cannot be told from a change in the structure or its loading."
        one = any(set(changed) <= set(fed) for fed in self._sensors.values())
        return self.of_channels(changed[0], changed if one else [], note)

    def settled(self, found: Attribution) -> Attribution:
        """Where no sensors are declared, none has a probability."""
        note = f"{found.note} No sensors are declared, so a faulty one is counted with the structure.".strip()
        return found if self._sensors else found._replace(sensor=np.nan, note=note if found.structure else found.note)


def with_common_cause(own: Attribution, count: int, members: int, records: float, change_rate: float) -> Attribution:
    """For a shift that began in `count` of a fleet's structures within so many records.

    A common cause is taken to reach any number of the others with equal probability. Otherwise they changed by chance.
    """
    each = -np.expm1(-change_rate * records)
    chance = special.binom(members - 1, count - 1) * each ** (count - 1) * (1 - each) ** (members - count)
    common = PRIORS.common / (PRIORS.common + (1 - PRIORS.common) * (members - 1) * chance)
    kinds = {name: (1 - common) * getattr(own, name) for name in ("structure", "sensor", "condition", "stuck")}
    own = own._replace(cause_probability=(1 - common) * own.cause_probability, common=common, **kinds)
    if common < own.cause_probability:
        return own
    note = "That may be weather, a shared sensor or logger, new software, or an event that damaged them all."
    return own._replace(cause=f"one common to {count} structures", cause_probability=common, note=note)


def _cannot_be_told(first: str, rivals: list[str]) -> str:
    return f"These records cannot tell {first} from {' or '.join(rivals)} for certain." if rivals else ""


def _evidence(mean: np.ndarray, variance: np.ndarray, shape: np.ndarray, sizes: np.ndarray, prior: np.ndarray) -> float:
    """The log density of the estimate, if it is `size * shape @ normal` on top of some healthy wander."""
    found = []
    for background in PRIORS.background:
        sd = np.sqrt(np.maximum(variance, 1e-12) + background)
        basis, singular, _ = np.linalg.svd(shape / sd[:, None], full_matrices=False)
        inside, widened = basis.T @ (mean / sd), 1 + np.outer(sizes, singular) ** 2
        outside = ((mean / sd - basis @ inside) ** 2).sum()
        by_size = -(inside**2 / widened + np.log(widened)).sum(axis=1) / 2
        found.append(special.logsumexp(by_size, b=prior) - outside / 2 - np.log(sd).sum())
    return float(special.logsumexp(found))

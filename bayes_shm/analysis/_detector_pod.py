"""The size of damage that a fitted detector catches at a stated false-alarm rate."""

from collections.abc import Sequence
from typing import Any, Protocol, Unpack, runtime_checkable

import numpy as np
from scipy.special import bdtrc

from bayes_shm._columns import Table, as_frame, check_probability, column, names, numeric, refuse_rows
from bayes_shm._errors import InputError, warn
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models.pod import HitMissPOD, HitMissPODFit

_SIGNIFICANCE = 0.01  # so that a detector which keeps its rate is accused only once in a hundred times


@runtime_checkable
class Detector(Protocol):
    """Anything that raises an `alarm` for each record, at a false-alarm rate that it is given."""

    def score(self, data: Table, *, false_alarm_rate: float, new_group: bool = False) -> Any: ...


def detector_pod(
    fit: Detector,
    data: Table,
    *,
    size: str,
    false_alarm_rate: float = 0.01,
    conditions: str | Sequence[str] | None = None,
    group: str | Sequence[str] | None = None,
    flaw: str | None = None,
    spec: HitMissPOD | None = None,
    new_group: bool = False,
    **sampling: Unpack[SamplingOptions],
) -> HitMissPODFit:
    """The probability that one record raises an alarm, against the size of its damage.

    Parameters
    ----------
    fit
        A fitted baseline or index: anything whose `score(data, false_alarm_rate=)` gives `alarm` for each record.
    data
        Records with damage of known size, measured or simulated, that the detector was not trained on. Those of
        size zero are healthy, and check the false-alarm rate. Those it cannot score are left out with a warning.
    size
        The column of damage sizes.
    false_alarm_rate
        The rate at which the detector's threshold is set.
    conditions, group, flaw
        Columns for the POD model, as in `HitMissPOD.fit`. Name the damage state as `flaw` where its records share an
        error, as consecutive records do.
    spec
        The POD model. By default it has a cloglog link on log size, the shape nearest to the power of a distance
        test, and a floor: `false_alarm_rate`, or an estimate if there are healthy records.
    new_group
        Passed to `score`, for records of a group that the detector has not seen.
    **sampling
        The settings of `Sampling`, such as `draws` and `random_seed`.

    Returns
    -------
    HitMissPODFit
        Its `data` holds each record's outcome as `alarm`.

    Examples
    --------
    `f1` scatters by 0.004 Hz, so a limit for 1 % false alarms catches half the drops of about 0.01 Hz.

    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(400, n_features=1, response="linear", years=2, random_seed=1)
    >>> fit = bs.load_spec("baseline-linear-exact").fit(table[:200], ["f1"], ["temp"], random_seed=1)
    >>> damaged = table[200:].assign(drop_hz=np.geomspace(0.002, 0.04, 200))
    >>> damaged["f1"] -= damaged["drop_hz"]
    >>> short = {"draws": 100, "tune": 100, "chains": 2, "random_seed": 1, "progressbar": False}  # too few for real use
    >>> round(bs.analysis.detector_pod(fit, damaged, size="drop_hz", **short).summary()["a50"], 2)
    0.01
    """
    frame, rate = as_frame(data), check_probability(false_alarm_rate, "false_alarm_rate")
    if not isinstance(spec, HitMissPOD | None):
        raise InputError(f"spec must be a HitMissPOD, since an alarm is a hit or a miss, not {type(spec).__name__}.")
    used = [*names(size, "size"), *names(conditions, "conditions"), *names(group, "group"), *names(flaw, "flaw")]
    if "alarm" in used:
        raise InputError("The name 'alarm' is needed for the detector's outcome. Rename that column.")
    sizes = numeric(frame, [size])[:, 0]
    refuse_rows(column(frame, size), sizes < 0, "a negative size", "Give the magnitude of the damage")
    alarm, scored = _alarms(fit, frame, rate, new_group)
    healthy = scored & (sizes == 0)
    _check_rate(alarm[healthy], rate)
    if spec is None:
        spec = HitMissPOD(link="cloglog", floor=True if healthy.any() else rate)
    trials = frame.assign(alarm=alarm)[scored]
    return spec.fit(trials, size, "alarm", conditions=conditions, group=group, flaw=flaw, **sampling)


def _alarms(fit: Detector, frame: Table, rate: float, new_group: bool) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(fit, Detector):
        raise InputError(f"fit must be a fitted detector, such as Baseline().fit(...), not {type(fit).__name__}.")
    scores = fit.score(frame, false_alarm_rate=rate, **({"new_group": True} if new_group else {}))
    alarm = np.asarray(scores["alarm"], dtype=bool)
    scored = np.asarray(scores["scored"], dtype=bool) if "scored" in scores else np.ones(len(alarm), dtype=bool)
    if not scored.any():
        raise InputError("The detector could score none of the records. Check them for missing values.")
    if not scored.all():
        warn(f"{(~scored).sum()} of {len(scored)} records could not be scored; the POD is that of records that can.")
    return alarm, scored


def _check_rate(alarms: np.ndarray, rate: float) -> None:
    if alarms.any() and bdtrc(alarms.sum() - 1, len(alarms), rate) < _SIGNIFICANCE:
        warn(
            f"{alarms.mean():.1%} of the {len(alarms)} healthy records raise an alarm, against a stated {rate:.1%}, "
            "so this POD comes with more false alarms than asked for. Check the detector on healthy records first."
        )

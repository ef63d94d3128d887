"""The report as one HTML file."""

import dataclasses
import importlib.resources
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame
from bayes_shm._errors import InputError, unknown
from bayes_shm._messages import mention
from bayes_shm._version import __version__
from bayes_shm.analysis._inspection_plan import InspectionPlan
from bayes_shm.io._store import atomic_path
from bayes_shm.models.baseline._check import BaselineFindings
from bayes_shm.models.pod._fit import PODFit
from bayes_shm.models.severity._fit import SeverityFit
from bayes_shm.models.sn_curve import FatigueLife
from bayes_shm.monitoring._fit import Detector
from bayes_shm.monitoring._verdict import Verdict
from bayes_shm.monitoring._verdict import verdict as verdict_on
from bayes_shm.monitoring._wording import moment
from bayes_shm.report import _bands, _effects, _fatigue, _findings, _life, _sections
from bayes_shm.report._history import History
from bayes_shm.report._outlook import Outlook
from bayes_shm.report._self_check import Checked, examine, has_blocks

_MOST_DRAWN = 4  # structures of a fleet that get figures, which keeps the page small enough to send by mail


def write(
    path: str | Path,
    fit: Detector,
    data: Table,
    *,
    title: str = "Structural health report",
    severity: SeverityFit | None = None,
    pod: PODFit[Any] | None = None,
    failures: pd.DataFrame | None = None,
    false_alarm_rate: float = 0.01,
    alarm_probability: float = 0.95,
    new_group: bool = False,
    min_change: float | Mapping[str, float] | None = None,
    repairs: Any = None,
    sensors: Mapping[str, Any] | None = None,
    units: Mapping[str, str] | None = None,
    check: bool | BaselineFindings = True,
    life: xr.Dataset | None = None,
    plan: InspectionPlan | None = None,
    fatigue: FatigueLife | None = None,
    state: xr.Dataset | str | None = None,
    members: Sequence[str] | None = None,
) -> Verdict:
    """Write a report on some records as one HTML file, which runs no script and fetches nothing.

    It gives the verdict, a fleet's structures by need of attention, the events and their likely causes, each feature
    against its expected band, the effects, drift and forecast, the detectable change, the control chart, the data's
    quality and the fit's own check.

    Parameters
    ----------
    path
        The file. One already there is replaced only by a whole new one.
    fit, data, false_alarm_rate, alarm_probability, new_group, min_change, repairs, sensors, state, units, members
        As for `verdict`.
    title
        The heading.
    severity
        The fit of a `Severity`, to size the damage in these records.
    pod
        The fit of a `HitMissPOD` or `SignalPOD`, to say what size of flaw would have been found.
    failures
        The files that could not be used, from `ArchiveResult.failures`.
    check
        Whether to include a baseline's check of itself, which costs four short refits the first time for each fit
        and rate. Or the result of an earlier `fit.check()` at the same rate.
    life, plan, fatigue
        The results of `DegradationFit.remaining_life`, `analysis.plan_inspections` and a curve's `life`, to include.

    Returns
    -------
    Verdict
        The one that the page states.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(300, response="linear", damaged_from=260, years=2, random_seed=1)
    >>> fit = bs.load_spec("baseline-linear-exact").fit(table[:200], ["f1", "f2"], ["temp"], random_seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     verdict = bs.report.write(f"{folder}/report.html", fit, table[200:], units={"f1": "Hz"}, check=False)
    ...     verdict.status, verdict.headline in Path(folder, "report.html").read_text(encoding="utf-8")
    ('changed', True)
    """
    extras, frame = (
        Extras(title, severity, pod, failures, new_group, life=life, plan=plan, fatigue=fatigue),
        as_frame(data),
    )
    if not isinstance(check, bool | BaselineFindings):
        raise InputError(f"check must be True, False or the result of a baseline's check, not {check!r}.")
    levels: Any = {"false_alarm_rate": false_alarm_rate, "alarm_probability": alarm_probability}
    limits: Any = {"min_change": min_change, "repairs": repairs, "sensors": sensors}
    verdict = verdict_on(fit, frame, new_group=new_group, state=state, units=units, members=members, **limits, **levels)
    for name in (units or {}).keys() - set(verdict.scores.indexes["feature"]):
        raise unknown("feature in units", name, verdict.scores.indexes["feature"])
    stated = frame.attrs.get("units")
    units = {**(stated if isinstance(stated, Mapping) else {}), **(units or {})}
    checked = None
    if check and has_blocks(fit):
        checked = examine(fit, false_alarm_rate) if check is True else Checked.of(check, false_alarm_rate)
    compose(
        path,
        verdict,
        History(fit, frame, verdict.scores, verdict.evidence, units, **levels, repairs=repairs),
        checked,
        extras,
    )
    return verdict


@dataclasses.dataclass(frozen=True, eq=False)
class Extras:
    """What a page holds besides the monitoring. `reword` puts the library's advice in its reader's terms."""

    title: str
    severity: SeverityFit | None
    pod: PODFit[Any] | None
    failures: pd.DataFrame | None
    new_group: bool
    reword: Callable[[str], str] = str
    life: xr.Dataset | None = None
    plan: InspectionPlan | None = None
    fatigue: FatigueLife | None = None
    outlook: Outlook = dataclasses.field(default_factory=Outlook)

    def __post_init__(self) -> None:
        for argument, kind, model in [("severity", SeverityFit, "Severity"), ("pod", PODFit, "POD")]:
            if (given := getattr(self, argument)) is not None and not isinstance(given, kind):
                raise InputError(
                    mention(argument) + f" must be the fit of a {model} model, not a {type(given).__name__}."
                )
        if not isinstance(self.fatigue, FatigueLife | None):
            raise InputError(f"fatigue must be the result of a curve's life, not a {type(self.fatigue).__name__}.")


def compose(path: str | Path, verdict: Verdict, history: History, checked: Checked | None, extras: Extras) -> None:
    """Write the page. The verdict may be on only the newest records of the history."""
    fit, frame, times = history.fit, history.frame, history.times
    fits, is_fleet = (
        [one for one in (fit, extras.severity, extras.pod) if one is not None],
        bool(fit.columns.get("group")),
    )
    with atomic_path(path) as scratch:
        drawn = _drawn(verdict, history, is_fleet)
        ranking = _findings.ranking(verdict) if is_fleet else None
        if ranking is not None and len(verdict.structures) > len(drawn):
            ranking.text.append(f"The figures below are of the first {len(drawn)}.")
        sections = [
            ranking,
            _findings.events(verdict, history),
            _bands.bands(drawn, verdict.events),
            _effects.section(drawn, verdict, extras.outlook, extras.reword),
            _findings.detectable(verdict, history),
            _sections.control_chart(drawn, history.false_alarm_rate),
            _sections.damage_probability(drawn),
            _sections.features_responsible(verdict, history),
            None if extras.severity is None else _sections.severity(extras.severity, times, frame, extras.new_group),
            None if extras.pod is None else _sections.detection(extras.pod),
            *_life.sections(extras.life, extras.plan, extras.reword),
            None if extras.fatigue is None else _fatigue.section(extras.fatigue, extras.reword),
            _sections.data_quality(history, extras.failures, verdict.gaps),
            _findings.self_check(checked, extras.reword) if has_blocks(fit) else None,
            _sections.diagnostics(fits, extras.reword),
        ]
        dated = times.dtype.kind == "M" and times.notna().any()
        subtitle = f"{len(frame):,} records" + (
            f" from {moment(times.min())} to {moment(times.max())}" if dated else ""
        )
        if (judged := verdict.scores.sizes["record"]) != len(frame):
            subtitle += f". The verdict is on the {judged:,} of this run."
        problems = len(checked.problems) if checked else 0
        warnings = [f"The fit's own check finds {problems} problem(s), which are listed below."] * bool(problems)
        page = _template().render(
            title=extras.title,
            subtitle=subtitle,
            status=verdict.status,
            headline=extras.reword(verdict.headline),
            details=[extras.reword(sentence) for sentence in (*verdict.details, *warnings)],
            sections=[section for section in sections if section is not None],
            models=[str(one) for one in fits],
            version=__version__,
        )
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _drawn(verdict: Verdict, history: History, is_fleet: bool) -> dict[str, History]:
    """The structures that get figures: those most in need of attention."""
    present = set(history.groups[history.times.notna().to_numpy()])
    names = [str(name) for name in verdict.structures.index if name] if is_fleet else [""]
    return {name: history.of_structure(name) for name in [name for name in names if name in present][:_MOST_DRAWN]}


def _template() -> jinja2.Template:
    source = importlib.resources.files(__package__).joinpath("_page.html").read_text(encoding="utf-8")
    return jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True).from_string(source)

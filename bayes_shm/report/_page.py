"""The report as one HTML file."""

import importlib.resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from bayes_shm._columns import Table, as_frame
from bayes_shm._errors import InputError
from bayes_shm._version import __version__
from bayes_shm.io._store import atomic_path
from bayes_shm.report import _sections
from bayes_shm.report._verdict import Verdict, moment, record_times
from bayes_shm.report._verdict import verdict as judge


def write(
    path: str | Path,
    fit: Any,
    data: Table,
    *,
    title: str = "Structural health report",
    severity: Any = None,
    pod: Any = None,
    failures: pd.DataFrame | None = None,
    false_alarm_rate: float = 0.01,
    alarm_probability: float = 0.95,
    new_group: bool = False,
) -> Verdict:
    """Write a report on some records as one HTML file, which runs no script and fetches nothing.

    It gives the verdict, the control chart, the damage probability over time, the features responsible, the quality
    of the data and the sampler's diagnostics.

    Parameters
    ----------
    path
        The file. One already there is replaced only by a whole new one.
    fit, data, false_alarm_rate, alarm_probability, new_group
        As for `verdict`.
    title
        The heading.
    severity
        The fit of a `Severity`, to size the damage in these records.
    pod
        The fit of a `HitMissPOD` or `SignalPOD`, to say what size of flaw would have been found.
    failures
        The files that could not be used, from `ArchiveResult.failures`.

    Returns
    -------
    Verdict
        The one that the page states.
    """
    for argument, given, method, model in [
        ("severity", severity, "estimate", "Severity"),
        ("pod", pod, "curve", "POD"),
    ]:
        if given is not None and not hasattr(given, method):
            raise InputError(f"{argument} must be the fit of a {model} model, not a {type(given).__name__}.")
    frame = as_frame(data)
    with atomic_path(path) as scratch:
        verdict = judge(
            fit, frame, false_alarm_rate=false_alarm_rate, alarm_probability=alarm_probability, new_group=new_group
        )
        times, fits = record_times(fit, frame), [one for one in (fit, severity, pod) if one is not None]
        sections = [
            _sections.control_chart(fit, frame, verdict, false_alarm_rate),
            _sections.damage_probability(fit, frame, verdict, alarm_probability),
            _sections.features_responsible(verdict),
            None if severity is None else _sections.severity(severity, times, frame, new_group),
            None if pod is None else _sections.detection(pod),
            _sections.data_quality(fit, frame, verdict, failures),
            _sections.diagnostics(fits),
        ]
        period = f" from {moment(times.min())} to {moment(times.max())}" if times.dtype.kind == "M" else ""
        page = _template().render(
            title=title,
            subtitle=f"{len(frame):,} records{period}",
            verdict=verdict,
            sections=[section for section in sections if section is not None],
            models=[str(one) for one in fits],
            version=__version__,
        )
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return verdict


def _template() -> jinja2.Template:
    source = importlib.resources.files(__package__).joinpath("_page.html").read_text(encoding="utf-8")
    return jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True).from_string(source)

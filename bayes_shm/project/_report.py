"""A project's report, none of whose optional parts may cost the verdict."""

import contextlib
import dataclasses
import html
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from bayes_shm._errors import warn
from bayes_shm._messages import message_of, worded
from bayes_shm.io._store import write_bytes
from bayes_shm.models._loading import load
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.monitoring._verdict import Verdict
from bayes_shm.monitoring.resuming._marks import places_of
from bayes_shm.project._checks import checked_once
from bayes_shm.project._tables import select_rows
from bayes_shm.project._workspace import Workspace
from bayes_shm.report._history import History
from bayes_shm.report._outlook import Outlook
from bayes_shm.report._page import Extras, compose
from bayes_shm.report._self_check import Checked

_MOST_DRAWN = 20_000  # rows in all, or 50 to a point of a figure: more add little but time and memory to every run
_LEAST_DRAWN = 2000  # rows of each structure, however large the fleet: two weeks of ten-minute records


@contextlib.contextmanager
def optional(what: str, notes: list[str]) -> Iterator[None]:
    """Turn any failure of the block into a warning, and a note for the verdict."""
    try:
        yield
    except Exception as error:
        notes.append(worded(f"The report lacks {what}: " + message_of(error)).rstrip(".") + ".")
        warn(notes[-1])


def drawn_rows(fit: MonitoredFit, data: pd.DataFrame, last: str | None) -> pd.Index:
    """The rows of the span `last`, or by default as many of the latest as can be drawn quickly."""
    if last is not None:
        return select_rows(data, fit.columns["time"], last=last).index
    places = places_of(fit, data).sort_values("key", kind="stable")
    return places.groupby("structure").tail(max(_MOST_DRAWN // places["structure"].nunique(), _LEAST_DRAWN)).index


def write_report(
    path: Path,
    space: Workspace,
    fit: MonitoredFit,
    found: Verdict,
    history: History,
    failures: pd.DataFrame | None,
    outlook: Outlook,
) -> Verdict:
    """Write as much of the page as can be made, and return the verdict with a note of each part that could not."""
    shown, notes = space.project.report, list[str]()
    extras = plain = Extras(shown.title, None, None, failures, space.project.score.new_group, worded, outlook=outlook)
    for part in ("severity", "pod"):
        if name := getattr(shown, part):
            with optional(f"the section of report.{part}", notes):
                extras = dataclasses.replace(extras, **{part: load(space.path(name))})
    checked: Checked | None = None
    if shown.check:
        with optional("the fit's check", notes):
            checked = checked_once(fit, space.folder / "fit.check.json", history.false_alarm_rate)
    for attempt in dict.fromkeys([extras, plain]):
        noted = dataclasses.replace(found, details=(*found.details, *notes))
        try:
            compose(path, noted, history, checked, attempt)
        except OSError:
            raise
        except Exception as error:
            with optional("its figures" if attempt is plain else "report.severity and report.pod", notes):
                raise error
        else:
            return noted
    noted = dataclasses.replace(found, details=(*found.details, *notes))
    write_bytes(path, bare_page(shown.title, noted))
    return noted


def bare_page(title: str, found: Verdict) -> bytes:
    """A page that has only the verdict."""
    title, words = html.escape(title), html.escape(worded(found.message))
    page = f'<!doctype html>\n<meta charset="utf-8">\n<title>{title}</title>\n<h1>{title}</h1>\n<p>{words}</p>\n'
    return page.encode(errors="replace")

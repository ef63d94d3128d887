"""`bayes-shm check`: a fit's test of itself, whose findings are kept for later reports."""

import dataclasses
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_shm._errors import InputError
from bayes_shm.cli import _arguments as shared
from bayes_shm.cli._wording import reword

if TYPE_CHECKING:
    from bayes_shm.report._self_check import Checked


def check(
    fit: shared.SavedFit,
    folds: Annotated[
        int | None, typer.Option(help="Blocks of time to hold out, at a refit each; by default 4.")
    ] = None,
    false_alarm_rate: shared.FalseAlarmRate = 0.01,
) -> None:
    """Test a fit on its own training rows: exit status 0 is sound, 4 is problems found."""
    import inspect

    from bayes_shm.models._loading import load
    from bayes_shm.report._self_check import Checked, has_blocks

    fitted = load(fit)
    if folds is not None and not has_blocks(fitted):
        raise InputError(f"--folds goes with the fit of a Baseline, and this is a {type(fitted.spec).__name__}.")
    if hasattr(fitted, "check"):
        given = {"false_alarm_rate": false_alarm_rate, "quiet": True, "folds": folds}
        taken = inspect.signature(fitted.check).parameters
        findings = fitted.check(**{name: value for name, value in given.items() if name in taken and value is not None})
        problems, text = findings.problems, str(findings)
        if has_blocks(fitted):
            _keep(Checked.of(findings, false_alarm_rate), fitted, beside(fit))
    else:
        problems = fitted.diagnostics.problems
        text = "\n".join([f"Only the sampling of this model is checked: {fitted.diagnostics}", *problems])
    for problem in problems:
        text = text.replace(problem, reword(problem))
    print(text)
    if problems:
        raise typer.Exit(shared.CANNOT_TELL)


def beside(fit: Path) -> Path:
    """Where the findings on a saved fit are kept."""
    return fit.with_name(f"{fit.stem}.check.json")


def checked_once(fit: Any, path: Path, false_alarm_rate: float) -> "Checked | None":
    """The findings in `path` if they are of this fit and rate; otherwise new ones, which are kept there."""
    from bayes_shm.monitoring._state import fingerprint
    from bayes_shm.report._self_check import Checked, examine, has_blocks

    if not has_blocks(fit):
        return None
    try:
        stored = json.loads(path.read_bytes())
        if stored.pop("fit") == fingerprint(fit) and stored["false_alarm_rate"] == false_alarm_rate:
            return Checked(**stored)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass  # nothing is lost: the check is made again
    shared.say("Checking the fit, which takes four short refits; --no-check leaves that out.")
    checked = examine(fit, false_alarm_rate)
    _keep(checked, fit, path)
    return checked


def _keep(checked: "Checked", fit: Any, path: Path) -> None:
    from bayes_shm.io._store import atomic_path
    from bayes_shm.monitoring._state import fingerprint

    try:
        with atomic_path(path) as scratch:
            scratch.write_text(json.dumps({"fit": fingerprint(fit), **dataclasses.asdict(checked)}), encoding="utf-8")
    except OSError as error:
        shared.say(f"The findings cannot be kept in {path} ({error.strerror}), so each report will check again.")
    else:
        shared.say(f"Kept the findings in {path}, for reports.")

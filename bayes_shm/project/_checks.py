"""A baseline's check of itself, kept in a file so that its refits are made once."""

import json
from pathlib import Path

from bayes_shm._errors import inform
from bayes_shm._messages import from_plain, option, to_plain
from bayes_shm.io._store import write_bytes
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.monitoring.resuming._state import fingerprint
from bayes_shm.report._self_check import Checked, examine


def check_beside(fit: Path) -> Path:
    """Where the findings on a saved fit are kept."""
    return fit.with_name(f"{fit.stem}.check.json")


def checked_once(fit: MonitoredFit, path: Path, false_alarm_rate: float) -> Checked:
    """The findings in `path` if they are of this fit and rate; otherwise new ones, which are kept there."""
    try:
        stored = json.loads(path.read_bytes())
        if stored.pop("fit") == fingerprint(fit) and stored["false_alarm_rate"] == false_alarm_rate:
            return Checked(**stored | {"problems": [from_plain(one) for one in stored["problems"]]})
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass  # nothing is lost: the check is made again
    inform("Checking the fit, which takes four short refits; " + option("check", False) + " leaves that out.")
    checked = examine(fit, false_alarm_rate)
    keep_check(checked, fit, path)
    return checked


def keep_check(checked: Checked, fit: MonitoredFit, path: Path) -> None:
    stored = {"fit": fingerprint(fit), **vars(checked), "problems": [to_plain(one) for one in checked.problems]}
    try:
        write_bytes(path, json.dumps(stored).encode())
    except OSError as error:
        inform(f"The findings cannot be kept in {path} ({error.strerror}), so each report will check again.")
    else:
        inform(f"Kept the findings in {path}, for reports.")

"""`verdict.json`, which other programs read: the latest verdict, and whether the latest run reached it."""

import contextlib
import json
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_shm.io._store import write_bytes
from bayes_shm.monitoring._verdict import Verdict
from bayes_shm.project._answers import summary_of
from bayes_shm.project._outputs import json_bytes


def now() -> str:
    return pd.Timestamp.now("UTC").isoformat(timespec="seconds")


def content(found: Verdict, faults: pd.DataFrame, limits: list[dict[str, Any]]) -> dict[str, Any]:
    """What a run that succeeds writes. `faults` lists the rows and cells that it set aside."""
    counts = {"rows": int((faults["column"] == "").sum()), "cells": int((faults["column"] != "").sum())}
    run = {"made": now(), "last_run": "succeeded", "error": None}
    return run | summary_of(found) | {"limits": limits, "set_aside": counts}


def read(path: Path) -> dict[str, Any]:
    """The file's content, or nothing if it is absent or damaged."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def mark_begun(path: Path) -> None:
    """Say that a run is under way, which is all that a run that is killed can leave. The next then marks it failed."""
    earlier = read(path)
    if earlier.get("last_run") == "unfinished":
        earlier = _failed(earlier, "It was stopped before its end.")
    if earlier:
        with contextlib.suppress(OSError):  # the run goes on, so that its verdict can be printed at least
            write_bytes(path, json_bytes(earlier | {"last_run": "unfinished"}))


def mark_failed(path: Path, reason: str, reached: dict[str, Any] | None) -> None:
    """Say why the run failed, beside the verdict that it `reached`, if any, or else the earlier one.

    If even that cannot be written, an earlier clear verdict is deleted.
    """
    earlier = read(path)
    try:
        write_bytes(path, json_bytes(_failed(reached or earlier, reason)))
    except OSError:
        if earlier.get("status") == "clear":
            with contextlib.suppress(OSError):
                path.unlink()


def _failed(summary: dict[str, Any], reason: str) -> dict[str, Any]:
    """An alarm stands, with its words. A clear verdict does not."""
    said = f"The last run failed. {reason}"
    finding = (
        summary.get("finding", summary.get("verdict")) if summary.get("status") in ("changed", "unusual") else None
    )
    failure = {"made": now(), "last_run": "failed", "error": reason, "alarm": True, "verdict": said}
    if finding is None:
        return (
            {"latest_record": None}
            | summary
            | failure
            | {"status": "cannot_tell", "structures": [], "detectable": {}, "limits": []}
        )
    return summary | failure | {"verdict": f"{said} The latest finding stands: {finding}", "finding": finding}

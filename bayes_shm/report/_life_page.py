"""A report on remaining life alone, for a structure that has no baseline."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from bayes_shm import plots
from bayes_shm._version import __version__
from bayes_shm.io._store import atomic_path
from bayes_shm.models.degradation._fit import DegradationFit
from bayes_shm.report._life import sections, summary
from bayes_shm.report._page import _template
from bayes_shm.report._parts import Section, picture
from bayes_shm.report._sections import diagnostics

_MOST_FANS = 5  # specimens whose fans of growth can still be told apart in one figure


def write_page(
    path: Path, fit: DegradationFit, life: xr.Dataset, plan: Any, asked: dict[str, Any], reword: Callable[[str], str]
) -> None:
    """`asked` holds the arguments that `life` was found with."""
    fans = (
        [picture(partial(plots.growth_paths, fit, **asked), "Growth", 3.8)] if len(life["group"]) <= _MOST_FANS else []
    )
    status, headline = summary(life)
    problems = [reword(problem) for problem in fit.check(quiet=True).problems]
    check = Section("The fit's own check", problems or ["No problem was found."])
    page = _template().render(
        title="Remaining life",
        subtitle=f"{len(life['group'])} specimen(s), by {fit.columns['size']}",
        status="cannot_tell" if problems and status == "forecast" else status,
        headline=headline,
        details=[f"The fit's own check finds {len(problems)} problem(s), which are listed below."] * bool(problems),
        sections=[*sections(life, plan, reword, *fans), check, diagnostics([fit], reword)],
        models=[str(fit)],
        version=__version__,
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")

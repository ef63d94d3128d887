"""A report on fatigue alone, for a structure that has no baseline."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from bayes_shm._version import __version__
from bayes_shm.io._store import atomic_path
from bayes_shm.models.sn_curve import DesignCurve, FatigueLife, SNCurveFit
from bayes_shm.plots._fatigue import sn_curve
from bayes_shm.report._fatigue import section
from bayes_shm.report._page import _template
from bayes_shm.report._parts import Section, picture
from bayes_shm.report._sections import diagnostics


def write_page(
    path: Path,
    curve: SNCurveFit | DesignCurve,
    lives: list[FatigueLife],
    by: Sequence[str],
    summary: tuple[str, list[str]],
    reword: Callable[[str], str],
) -> None:
    """`summary` is a status, as a verdict has, and its sentences."""
    sections, (status, sentences) = [section(life, reword, by) for life in lives], summary
    if isinstance(curve, SNCurveFit):
        figure = picture(partial(sn_curve, curve), "The curve and its tests", 3.8)
        sections += [Section("The S-N curve", curve._headlines(), [figure]), diagnostics([curve], reword)]
    page = _template().render(
        title="Fatigue life",
        subtitle=f"{len(lives)} gauge(s), in service since {lives[0].since:%Y-%m-%d}",
        status=status,
        headline=sentences[0],
        details=sentences[1:],
        sections=sections,
        models=[str(curve)],
        version=__version__,
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")

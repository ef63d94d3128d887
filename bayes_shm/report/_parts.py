"""What a section of the report is made of: text, tables and figures with no markup."""

import base64
import dataclasses
import io
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

_OPEN_ROWS = 15  # about half a screen
_MOST_ROWS = 200  # longer tables are for files, not for reading
_MOST_VECTOR_POINTS = 500  # beyond this a line is smaller as an image than as vectors
_WIDE, _NARROW = 9.0, 4.3  # inches: the page's width, and that of a telephone or of half the page
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "bayes_shm",
    "text.usetex": False,
    "axes.formatter.useoffset": False,
}


@dataclasses.dataclass(frozen=True)
class Picture:
    """An SVG image as a data address, and what it shows. One that spans the page has a `narrow` form for telephones."""

    address: str
    caption: str
    narrow: str | None = None


@dataclasses.dataclass(frozen=True)
class Listing:
    """A table, whose `folded` rows are shown on request and of which `more` are not shown.

    `marks` has a status for each row, or is empty. A `wordy` table becomes a list on a telephone.
    """

    header: list[str]
    rows: list[list[str]]
    folded: list[list[str]]
    more: int
    marks: Sequence[str] = ()
    wordy: bool = False


@dataclasses.dataclass(frozen=True)
class Section:
    """A heading with its paragraphs, figures and tables, and the `notes` that follow them."""

    title: str
    text: list[str]
    pictures: list[Picture] = dataclasses.field(default_factory=list)
    tables: list[Listing] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)


def picture(
    draw: Callable[..., object], caption: str, height: float = 3.2, *, wide: bool = True, panels: int = 1
) -> Picture:
    """Draw without pyplot, so that no window opens and the user's own figures are untouched."""
    with mpl.rc_context(_STYLE):
        figure = Figure(layout="constrained")
        draw(ax=figure.subplots(panels, sharex=True))
        for line in (line for ax in figure.axes for line in ax.lines):
            line.set_rasterized(np.size(line.get_xdata()) > _MOST_VECTOR_POINTS)
        spread = _address(figure, _WIDE, height) if wide else None
        for ax in figure.axes:
            _thin_ticks(ax)
        narrow = _address(figure, _NARROW, height)
    return Picture(narrow, caption) if spread is None else Picture(spread, caption, narrow)


def _thin_ticks(ax: Any) -> None:
    """Dates, unlike numbers, keep all their ticks in a narrow figure."""
    locator = ax.xaxis.get_major_locator()
    if hasattr(locator, "maxticks"):
        locator.minticks, locator.maxticks = 3, dict.fromkeys(locator.maxticks, 7)


def _address(figure: Figure, width: float, height: float) -> str:
    image = io.BytesIO()
    figure.set_size_inches(width, height)
    figure.savefig(image, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def listing(header: list[str], rows: list[list[Any]], *, shown: int = 0, **looks: Any) -> Listing:
    """A table of which the first rows, and at least `shown`, lie open."""
    cells, shown = [[str(cell) for cell in row] for row in rows[:_MOST_ROWS]], max(shown, _OPEN_ROWS)
    return Listing(header, cells[:shown], cells[shown:], len(rows) - len(cells), **looks)

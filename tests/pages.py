"""Find the code in the manual's pages, run it, and compare what it prints with what the page shows.

The Python blocks of a page run in order, in one namespace. A block fenced as `text title="Output"` directly after one
shows what it prints, and the images from `pictures/` before the next one show its figures. A comment such as
`<!-- tolerance 0.3 -->` on the line before a block loosens the comparison of its numbers.
"""

import contextlib
import io
import os
import re
import warnings
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
_BLOCK = re.compile(
    r"(?:^<!-- tolerance (?P<tolerance>[\d.]+) -->\n)?^```python\n(?P<code>.*?)^```\n"
    r'(?:\n```text title="Output"\n(?P<output>.*?)^```\n)?',
    re.DOTALL | re.MULTILINE,
)
_PICTURE = re.compile(r"\]\(((?:docs/)?pictures/[\w-]+\.png)\)")
_VALUE = re.compile(r"(\d{4}-\d\d-\d\d|(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d*)?(?:e[-+]?\d+)?)")
_TOLERANCE, _DAYS = 0.05, 100


class Block(NamedTuple):
    """A piece of code, with what the page shows of it. `span` is where `output` lies in the page."""

    code: str
    output: str | None
    span: tuple[int, int]
    pictures: list[Path]
    tolerance: float


def blocks(page: Path) -> list[Block]:
    """The Python blocks of a page."""
    text = page.read_text(encoding="utf-8")
    found = list(_BLOCK.finditer(text))
    ends = [*(match.start() for match in found), len(text)][1:]
    return [
        Block(
            match["code"],
            match["output"],
            match.span("output"),
            [page.parent / name for name in _PICTURE.findall(text, match.end(), end)],
            float(match["tolerance"] or _TOLERANCE),
        )
        for match, end in zip(found, ends, strict=True)
    ]


def with_code() -> list[Path]:
    """The pages that have Python blocks."""
    return [page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))] if blocks(page)]


def would_download(page: Path) -> bool:
    """Whether the page's code needs measured data that `BAYES_SHM_DATA` does not hold."""
    folder = os.environ.get("BAYES_SHM_DATA")
    at_hand = bool(folder) and Path(folder, "z24", "Z24Full2.mat").is_file()
    return not at_hand and any("bs.datasets." in block.code for block in blocks(page))


def run(page: Path) -> Iterator[tuple[Block, str, list[Figure]]]:
    """Run each block in the current folder, and give it with what it printed and drew."""
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        with contextlib.redirect_stdout(io.StringIO()) as stream, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
            exec(compile(block.code, page.name, "exec"), namespace)
        printed = "".join(line.rstrip() + "\n" for line in stream.getvalue().splitlines())
        yield block, printed, [plt.figure(number) for number in plt.get_fignums()]
        plt.close("all")


def differences(shown: str, printed: str, tolerance: float) -> list[str]:
    """Where two outputs differ by more than sampling, or another processor, would explain.

    Words must agree. A number may be out by `tolerance` of itself and by two in its last decimal (a whole number by
    one), and a date by `tolerance` of a hundred days.
    """
    old, new = _VALUE.split(shown), _VALUE.split(printed)
    if ["".join(words.split()) for words in old[::2]] != ["".join(words.split()) for words in new[::2]]:
        return ["the words differ"]
    return [f"{a} has become {b}" for a, b in zip(old[1::2], new[1::2], strict=True) if not _close(a, b, tolerance)]


def _close(shown: str, printed: str, tolerance: float) -> bool:
    if dates := [date.fromisoformat(text) for text in (shown, printed) if re.match(r"\d{4}-", text)]:
        return len(dates) == 2 and abs((dates[0] - dates[1]).days) <= tolerance * _DAYS
    old, new = (Decimal(text.replace(",", "")) for text in (shown, printed))
    place = min(int(number.as_tuple().exponent) for number in (old, new))
    return abs(float(old - new)) <= tolerance * abs(float(old)) + (2.001 * 10.0**place if place < 0 else 1)

"""What a fit's `check` returns."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Self

import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False)
class Findings:
    """What `check` found.

    Attributes
    ----------
    problems
        What is wrong, each with its cure.
    table
        The figures behind them, as the model's `check` describes.
    title
        What the table holds.
    notes
        Further figures, by name.
    """

    problems: list[str]
    table: pd.DataFrame
    title: str
    notes: Mapping[str, float] = dataclasses.field(default_factory=dict)

    def shown(self, quiet: bool) -> Self:
        """These findings, printed unless `quiet`."""
        if not quiet:
            print(self)
        return self

    def _parts(self) -> list[str]:
        """The paragraphs that are printed before the problems."""
        return [titled(self.title, self.table), "\n".join(f"{name}: {value:.3g}" for name, value in self.notes.items())]

    def __str__(self) -> str:
        problems = "\n".join(f"- {problem}" for problem in self.problems) or "None found."
        return "\n\n".join(filter(None, [*self._parts(), f"Problems\n{problems}"]))

    def __repr__(self) -> str:
        return f"<Findings: {len(self.problems)} problem(s)>"


def titled(title: str, table: pd.DataFrame, shares: Iterable[str] = ()) -> str:
    """A table as text under its title, with those columns in per cent; nothing if it is empty."""
    formats = dict.fromkeys(shares, "{:.1%}".format)
    text = table.to_string(formatters=formats, float_format="{:.3g}".format, max_rows=40, index_names=False)
    return f"{title}\n{text}" if len(table) else ""

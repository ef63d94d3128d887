"""What a fit's `check` returns."""

import dataclasses
from collections.abc import Mapping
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

    def __str__(self) -> str:
        table = self.table.to_string(float_format="{:.3g}".format, max_rows=40, index_names=False)
        parts = [
            f"{self.title}\n{table}" if len(self.table) else "",
            "\n".join(f"{name}: {value:.3g}" for name, value in self.notes.items()),
            "Problems\n" + ("\n".join(f"- {problem}" for problem in self.problems) or "None found."),
        ]
        return "\n\n".join(filter(None, parts))

    def __repr__(self) -> str:
        return f"<Findings: {len(self.problems)} problem(s)>"

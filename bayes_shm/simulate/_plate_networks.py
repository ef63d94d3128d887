"""Where the patches and gratings sit on a simulated plate."""

import dataclasses
import itertools

import numpy as np
import pandas as pd

from bayes_shm.simulate._plate_elements import Plate

PATCH_SIDE = 0.012**0.5
GRATING_LENGTH = 0.02
_PLACING_ERROR = 0.02
_EDGE_CLEARANCE = 0.03


@dataclasses.dataclass(frozen=True, kw_only=True)
class Network:
    """A plate cut into `along` by `across` sections, numbered from 1 across the root and then outwards.

    Patches are staggered in lines along the plate (`lines_along`) or across it, with `lines` patches in each. Pairs of
    gratings, one along x and one along y, stand round each section at `sites` places an edge, corners included.
    """

    plate: Plate
    along: int
    across: int
    lines: tuple[int, ...]
    lines_along: bool
    sites: tuple[int, int]
    n_patches: int | None = None
    root_gratings: int = 0
    seed: int = 0

    def sections(self) -> dict[str, tuple[float, float, float, float]]:
        """Each section's range of x and of the chord fraction."""
        x, v = np.linspace(0, self.plate.length, self.along + 1), np.linspace(0, 1, self.across + 1)
        cells = itertools.product(itertools.pairwise(x), itertools.pairwise(v))
        return {str(number): (*span, *width) for number, (span, width) in enumerate(cells, start=1)}

    def layout(self) -> pd.DataFrame:
        """The layout table, in which a grating on an edge is listed for each section that it bounds."""
        rows = [*self._patches()[: self.n_patches], *self._gratings()]
        return pd.DataFrame(rows, columns=["sensor", "x", "y", "kind", "section"])

    def _patches(self) -> list[tuple[str, float, float, str, str]]:
        rng, longest = np.random.default_rng(self.seed), max(self.lines)
        even = len(set(self.lines)) == 1
        rows: list[tuple[str, float, float, str, str]] = []
        for section, (x0, x1, v0, v1) in self.sections().items():
            for line, count in enumerate(self.lines):
                for place in range(count):
                    within = (place + 0.5 + line % 2 / 2) / (longest + 0.5 * even)
                    between = (line + 0.5) / len(self.lines)
                    a, b = (within, between) if self.lines_along else (between, within)
                    dx, dy = rng.uniform(-_PLACING_ERROR, _PLACING_ERROR, 2)
                    x = x0 + a * (x1 - x0) + dx
                    y = (v0 + b * (v1 - v0)) * self.plate.chord(x) + dy
                    rows.append((f"P{len(rows) + 1:03d}", *self._inside(x, y, PATCH_SIDE / 2), "additive", section))
        return rows

    def _gratings(self) -> list[tuple[str, float, float, str, str]]:
        numbers: dict[tuple[float, float], int] = {}
        rows = []
        for section, (x0, x1, v0, v1) in self.sections().items():
            for x, v in itertools.product(np.linspace(x0, x1, self.sites[0]), np.linspace(v0, v1, self.sites[1])):
                if x in (x0, x1) or v in (v0, v1):
                    site = self._inside(x, v * self.plate.chord(x), _EDGE_CLEARANCE)
                    number = numbers.setdefault(site, len(numbers) + 1)
                    rows += [(f"G{number:03d}{kind}", *site, kind, section) for kind in "xy"]
        for i, v in enumerate(np.linspace(0.1, 0.9, self.root_gratings), start=len(numbers) + 1):
            site = self._inside(2 * _EDGE_CLEARANCE, v * self.plate.chords[0], _EDGE_CLEARANCE)
            rows.append((f"G{i:03d}x", *site, "x", "1"))
        return rows

    def _inside(self, x: float, y: float, margin: float) -> tuple[float, float]:
        x = np.clip(x, margin, self.plate.length - margin)
        return round(float(x), 4), round(float(np.clip(y, margin, self.plate.chord(x) - margin)), 4)

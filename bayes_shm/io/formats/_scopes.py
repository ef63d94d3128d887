"""Metadata such as `fs` or `units` in array files, which apply to the variable, structure or group that has them."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bayes_shm._errors import unknown
from bayes_shm.io._found import StatedRate
from bayes_shm.io._notices import advice
from bayes_shm.io._reading import Reading, find_name, fold
from bayes_shm.io.formats._channels import by_rate, mixed_rates, warn_of_lags
from bayes_shm.io.text._stated_rates import is_rate_name, rates_in_notes
from bayes_shm.io.time._rates import agree, credible
from bayes_shm.io.time._starts import is_start_name, read_start

_PARTING = re.compile(r"[./]")  # MATLAB joins names with a dot, and HDF5 with a slash


def leaf(name: str) -> str:
    """A name without its structure or group."""
    return _PARTING.split(name)[-1]


def is_units_name(name: str) -> bool:
    return fold(name) in ("unit", "units")


def scopes_of(name: str) -> list[str]:
    """A name and whatever contains it, from the inside out; the file itself is the empty name."""
    return [name, *(name[: found.start()] for found in reversed(list(_PARTING.finditer(name)))), ""]


def choose_names(wanted: Iterable[str], present: Sequence[str]) -> list[str]:
    """The variables that are named, that lie in a named structure or group, or whose last part is named."""
    chosen = []
    for name in wanted:
        exact = find_name(name, present)
        within = [one for one in present if fold(name).strip("/") in (*map(fold, scopes_of(one)), fold(leaf(one)))]
        if exact is None and not within:
            raise unknown("variable", name, present)
        chosen += [exact] if exact else within
    return list(dict.fromkeys(chosen))


class Notes:
    """A file's metadata (single values and short lists), looked up from a variable outwards through its groups."""

    def __init__(self, notes: Mapping[str, Any]) -> None:
        self._by_scope: dict[str, dict[str, Any]] = defaultdict(dict)
        for name, value in notes.items():
            self._by_scope[scopes_of(name)[1]][leaf(name)] = value

    def nearest(self, name: str, is_wanted: Callable[[str], object]) -> dict[str, Any]:
        """The wanted notes of the innermost scope of a variable that has any."""
        for scope in scopes_of(name):
            if notes := {key: value for key, value in self._by_scope.get(scope, {}).items() if is_wanted(key)}:
                return notes
        return {}

    def first(self, name: str, is_wanted: Callable[[str], object]) -> Any:
        return next(iter(self.nearest(name, is_wanted).values()), None)

    def _apart_from(self, names: Iterable[str], is_wanted: Callable[[str], object]) -> list[dict[str, Any]]:
        """The wanted notes of the structures that hold none of these variables, as a `header` or `info` does."""
        used = {scope for name in names for scope in scopes_of(name)}
        return [self.nearest(scope, is_wanted) for scope in self._by_scope if scope not in used]

    def one_rate(
        self, names: list[str], everything: Iterable[str], reading: Reading
    ) -> tuple[list[str], list[StatedRate]]:
        """The variables that share a sampling rate, and the statements of it. `everything` names all signals."""
        stated = {name: rates_in_notes(self.nearest(name, is_rate_name)) for name in names}
        groups = by_rate((name, sure[0].hertz) for name in stated if len(sure := credible(stated[name])) == 1)
        if len(groups) > 1:
            given = reading.sampling_rate
            names = next((same for rate, same in groups.items() if given and rate and agree(rate, given)), [])
            if not names:
                raise mixed_rates(groups, advice("variables=, which names variables, structures or groups"))
        rates = list(dict.fromkeys(rate for name in names for rate in stated[name]))
        apart = (rate for notes in self._apart_from(everything, is_rate_name) for rate in rates_in_notes(notes))
        return names, rates or list(apart)

    def one_start(self, names: list[str], everything: Iterable[str], reading: Reading) -> Any:
        """The start of these variables as the file spells it, with a warning if they have several."""
        stated = {name: start for name in names if (start := self.first(name, is_start_name)) is not None}
        if len({str(start) for start in stated.values()}) > 1:
            warn_of_lags({name: (read_start(start, reading), 0.0) for name, start in stated.items()}, 0.0)
        apart = (start for notes in self._apart_from(everything, is_start_name) for start in notes.values())
        return next(iter(stated.values()), next(apart, None))

    def unit(self, name: str) -> str:
        unit = self.first(name, is_units_name)
        return str(unit) if np.ndim(unit) == 0 and isinstance(unit, str) else ""

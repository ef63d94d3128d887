"""Row filters such as `power > 0`, which are parsed and never executed."""

import contextlib
import operator
import re
from collections.abc import Sequence

import pandas as pd

from bayes_shm._columns import column, labels
from bayes_shm._errors import InputError, inform
from bayes_shm._messages import mention
from bayes_shm.io._reading import match_name
from bayes_shm.io.time._instants import as_time
from bayes_shm.monitoring._fit import Detector

# Longer signs come first, so that `<=` is not read as `<`.
_SIGNS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""  # for a name or a value that holds a sign
# A column, a sign and a value.
_COMPARISON = re.compile(rf"\s*({_QUOTED}|[^<>=!]+?)\s*({'|'.join(_SIGNS)})\s*({_QUOTED}|[^<>=!\s][^<>=!]*?)\s*")


def filtered(table: pd.DataFrame, where: Sequence[str] | None) -> pd.DataFrame:
    """The rows that pass every comparison, which may be none. A missing value passes no comparison."""
    for text in where or ():
        passed = _passing(table, text)
        if not passed.all():
            inform(f"The filter {text!r} leaves out {(~passed).sum():,} of {len(table):,} rows.")
        table = table[passed]
    return table


def columns_in(where: Sequence[str], table: pd.DataFrame, *, labels_only: bool = False) -> list[str]:
    """The columns that the comparisons test; or only those tested for equality, which may tell structures apart."""
    parsed = [_parsed(text, table) for text in where]
    return list(dict.fromkeys(name for name, sign, _ in parsed if _SIGNS[sign] is operator.eq or not labels_only))


def members_passing(fit: Detector, where: Sequence[str] | None) -> list[str] | None:
    """The structures of training that the comparisons of the group column allow, or None if there are no such."""
    if not (group := fit.columns.get("group")):
        return None
    members, is_chosen = pd.DataFrame({group: column(fit.data, group).unique()}), False
    for text in where or ():
        with contextlib.suppress(InputError):  # it tests another column
            members, is_chosen = members[_passing(members, text)], True
    return labels(members, group).tolist() if is_chosen else None


def _parsed(text: str, table: pd.DataFrame) -> tuple[str, str, str]:
    """The column, the sign and the value."""
    if not (found := _COMPARISON.fullmatch(text)):
        raise InputError(
            mention("where") + f" takes one comparison of a column with a value, such as 'power > 0', not {text!r}. "
            "Give several to require them all."
        )
    name, sign, given = (part[1:-1] if re.fullmatch(_QUOTED, part) else part for part in found.groups())
    return match_name(name, list(table.columns), "column in " + mention("where")), sign, given


def _passing(table: pd.DataFrame, text: str) -> pd.Series:
    name, sign, given = _parsed(text, table)
    compare = _SIGNS[sign]
    values = table[name]
    if values.dtype.kind == "M":
        return compare(values, as_time(given, "The time in " + mention("where") + f" {text!r}")) & values.notna()
    if values.dtype.kind in "iuf":
        number = pd.to_numeric(given, errors="coerce")
        if pd.isna(number):
            raise InputError(
                f"Column {name!r} holds numbers, so " + mention("where") + f" needs one such as 0.5, not {given!r}."
            )
        return (compare(values, number) & values.notna()).astype(bool)
    if compare not in (operator.eq, operator.ne):
        raise InputError(f"Column {name!r} holds text, so a filter can only test it with == or !=, not with {sign}.")
    spelt = pd.Series(labels(table, name, allow_missing=True), table.index).str.casefold()
    return compare(spelt, given.casefold()) & values.notna()

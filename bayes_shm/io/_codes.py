"""Numbers that stand for a missing value: those declared, those of a format, and those that only look like it."""

import ast
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_shm._messages import option
from bayes_shm.io._notices import warn
from bayes_shm.io.text._numbers import is_number, to_number
from bayes_shm.io.time._time_names import is_counter_name

CAMPBELL_CODES = (7999, -7999, 6999, -6999, np.inf, -np.inf)  # what Campbell loggers write for a failed measurement
# The customary fillers of fields of each width.
_NINES = (999, 9999, 99999, 999999, 9999999, 999.9, 999.99, 9999.9, 9999.99, 99999.9)
_ENDS_OF_INTEGERS = (32767, -32767, -32768, 65535, 2**31 - 1, 1 - 2**31, -(2**31), 2**32 - 1)  # of 16 and 32 bits
_USUAL = np.array(
    [*_NINES, *np.negative(_NINES), -99, -99.9, -99.99, -999.25, -1e6, *_ENDS_OF_INTEGERS, *CAMPBELL_CODES[:4]]
)
_NO_MEASUREMENT = 1e30  # beyond lie netCDF's fill, a voltmeter's overload, the largest float and infinity
_CLEAR = 0.01  # of a format's own code, which need only lie this far beyond the other values
_FAR = 3  # times the range of the other values, which is further than a real peak lies


def _may_hold_codes(array: np.ndarray) -> bool:
    """False for most signals, which are too small to reach any usual code."""
    least = np.abs(_USUAL).min() - 1
    return bool(np.fmax.reduce(array, axis=None) > least or np.fmin.reduce(array, axis=None) < -least)


def mask_declared(values: pd.Series, codes: Sequence[float | str]) -> pd.Series:
    """Numbers with these codes as NaN."""
    numbers = [to_number(str(code), ".") for code in codes if is_number(str(code))]
    if numbers and (found := _is_any(_as_array(values), numbers)).any():
        return values.mask(found)
    return values


def mask_suspects(values: pd.Series, format_codes: Sequence[float]) -> pd.Series:
    """Warn of usual codes that lie far from the other values. Those of the file's format become NaN."""
    array = _as_array(values)
    if not _may_hold_codes(array) or is_counter_name(str(values.name)):
        return values
    suspects = _far_codes(array, format_codes)
    if sure := [code for code in suspects if code in format_codes]:
        mark = f"column {values.name!r} holds {_spelt(sure)}, this logger's mark of a failed measurement"
        warn(f"{mark}, which is read as missing.", "If it is real, give missing=[].")
        values = values.mask(_is_any(array, sure))
    if unsure := [code for code in suspects if code not in format_codes]:
        cure = "If that marks a missing value, give " + option("missing", _as_typed(unsure)) + ";"
        fault = f"column {values.name!r} holds {_spelt(unsure)}, far from its other values. "
        warn(fault + cure, "if it is real, give missing=[].")
    return values


def _as_array(values: pd.Series) -> np.ndarray:
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.to_numpy(float, na_value=np.nan)


def _is_any(array: np.ndarray, codes: ArrayLike) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.isin(array, np.array(codes, dtype=array.dtype if array.dtype.kind == "f" else float))


def _far_codes(array: np.ndarray, format_codes: Sequence[float]) -> list[np.number]:
    low, high = float(np.fmin.reduce(array)), float(np.fmax.reduce(array))
    coded = _is_any(array, _USUAL[np.abs(np.clip(_USUAL, low, high) - _USUAL) < 1])
    if max(-low, high) > _NO_MEASUREMENT:
        coded |= np.abs(array.astype(float)) > _NO_MEASUREMENT
    if not coded.any():
        return []
    codes = np.unique(array[coded])
    others = array[~coded & ~np.isnan(array)].astype(float)
    if len(codes) > len(_USUAL):  # huge values of every size are measurements after all
        codes = codes[np.isinf(codes)]
    return [code for code in codes if others.size == 0 or _is_far(float(code), others, code in format_codes)]


def _is_far(code: float, others: np.ndarray, is_expected: bool) -> bool:
    distance = np.abs(others - code).min()
    if is_expected and distance > _CLEAR * abs(code) and not others.min() < code < others.max():
        return True
    return bool(np.isinf(code) or distance > abs(code) / 2 or distance > _FAR * np.ptp(others) > 0)


def _as_typed(codes: list[np.number]) -> list[float | str]:
    """The codes as a user would type them, with infinity as text."""
    return [str(code) if np.isinf(code) else ast.literal_eval(str(code).removesuffix(".0")) for code in codes]


def _spelt(codes: list[np.number]) -> str:
    return ", ".join(map(repr, _as_typed(codes)))

"""Labels that look like numbers or like missing values, such as the sensors 1.1 and 1.10 or the pier NA."""

import functools
import re
from collections import Counter
from collections.abc import Iterable

from bayes_shm.io._reading import split_unit

_IDENTIFIER = r"id|label|name|code|serial|key|no|nr|number|bezeichnung|kennung"
# What is measured at one of these is often named after it, as in `strain gauge`, so such a heading is only a hint.
_PLACE = (
    r"pier|span|girder|sensor|gauge|gage|node|point|location|site|station|specimen|channel|device|logger|probe"
    r"|instrument|turbine|bearing|cable|member|structure|group|messstelle|messpunkt|kanal|capteur"
)
_DIGITS = re.compile(r"(\d+)(?:[.,](\d+))?")
_LIKE_AN_EXPONENT = re.compile(r"\d+[A-Z]\d+")
_EXACT_DIGITS = 15  # of a float


@functools.lru_cache(1024)  # an archive's files all have the same headings
def is_label_name(name: str, kinds: str = f"{_IDENTIFIER}|{_PLACE}") -> bool:
    """Whether a heading, such as `pier`, `SensorID` or `station_no`, is usual for a column of labels."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.fullmatch(rf"(?i)(?:.*[ _-]|{_PLACE})?(?:{kinds})\.?", spaced) is not None


def may_be_labels(name: str, first_cells: Iterable[str]) -> bool:
    """Whether a column must be read as text, so that `are_labels` can judge it whole."""
    counts = Counter(filter(None, first_cells))
    if are_labels(name, counts):
        return True
    is_few = len(counts) <= counts.total() / 2 or (is_label_name(name, _IDENTIFIER) and not "".join(counts).isdigit())
    return is_label_name(name) and is_few and all(cell == "NA" or _DIGITS.fullmatch(cell) for cell in counts)


def are_labels(name: str, counts: Counter[str]) -> bool:
    """Whether cells that could be numbers name things, and would be changed by being read as numbers.

    They must be spelt as no program writes measurements: 007, 1E2, or 1.10 beside 1.2. Under a heading that is not
    usual for labels, two of them must also be the same number, and all must recur evenly, as in a long table.
    """
    if counts and all(map(_LIKE_AN_EXPONENT.fullmatch, counts)):
        return is_label_name(name, f"{_IDENTIFIER}|{_PLACE}|tag")  # otherwise `Tag` may be German for day
    if not counts or (not is_label_name(name) and (len(counts) < 3 or not recur_evenly(counts))):
        return False
    parts = [found.groups("") for cell in counts if (found := _DIGITS.fullmatch(cell))]
    if len(parts) < len(counts):
        return False
    # 1 and 1.0 are one label, written by two programs.
    spelt = {(whole, fraction if fraction.strip("0") else "") for whole, fraction in parts}
    if len({(int(whole), fraction.rstrip("0")) for whole, fraction in spelt}) < len(spelt):
        return not split_unit(name)[1]
    is_padded = any((whole.startswith("0") and len(whole) > 1) or len(whole) > _EXACT_DIGITS for whole, _ in spelt)
    is_ragged = len({len(fraction) for _, fraction in spelt}) > 1 and any(end.endswith("0") for _, end in spelt)
    is_few = len(counts) <= counts.total() / 2 or is_label_name(name, _IDENTIFIER)
    return is_label_name(name) and is_few and (is_padded or is_ragged)


def recur_evenly(counts: Counter[str]) -> bool:
    """Whether every cell recurs, and about as often as any other: a sensor may miss a fifth of the readings."""
    return min(counts.values()) >= max(2, 0.8 * max(counts.values()) - 1)


def is_na_a_label(name: str, counts: Counter[str]) -> bool:
    """Whether NA, among these labels, is one of them: a code like another, as common as the rest, or the only one."""
    others = set(counts) - {"NA"}
    if not others:
        return is_label_name(name, _PLACE) and re.search("(?i)gauge|gage|sensor|probe|channel|point", name) is None
    return recur_evenly(counts) or any(re.fullmatch(r"[A-Z]{2}", cell) for cell in others)

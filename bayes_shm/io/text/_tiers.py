"""Column names that are written in several rows, a group's name above those of its members."""

from bayes_shm.io.time._stamps import is_stamp
from bayes_shm.io.time._time_names import is_time_name


def joined_names(tiers: list[list[str]]) -> list[str] | None:
    """One name for each column, or None unless the rows are needed together and then tell all columns apart."""
    *upper, lowest = tiers
    if any(map(_tells_apart, tiers)) and not _is_merged_down(tiers):
        return None
    if not all(any(row[1:]) for row in upper) or any(is_stamp(cell) for row in tiers for cell in row):
        return None  # a title, or a note of when the file was made
    members = [cell for cell in lowest if cell]
    has_repeats = len(set(members)) < len(members)
    if not (has_repeats or any(is_time_name(row[0]) for row in tiers)):
        return None
    spread = [_spread(row, tiers[i + 1 :]) for i, row in enumerate(upper)]
    names = [" ".join(dict.fromkeys(filter(None, cells))) for cells in zip(*spread, lowest, strict=True)]
    return names if len(set(names)) == len(names) and all(names[1:]) else None


def _tells_apart(row: list[str]) -> bool:
    return all(row) and len(set(row)) == len(row)


def _is_merged_down(tiers: list[list[str]]) -> bool:
    """Whether a heading such as `Date` fills the height of the header, beside a group that spans columns."""
    top, lowest = tiers[0], tiers[-1]
    return bool(top[0]) and top[0] == lowest[0] and len(set(top)) < len(top)


def _spread(row: list[str], below: list[list[str]]) -> list[str]:
    """Each group's name over all its members; a name with nothing below it is no group."""
    spread, group = [], ""
    for j, cell in enumerate(row):
        spread.append(cell or group)
        if cell:
            group = cell if any(lower[j] for lower in below) else ""
    return spread

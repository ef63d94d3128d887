"""What a heading says of time: that its column holds it, and in which unit."""

import re

from bayes_shm.io._reading import fold, split_unit

_UNITS = {
    1e-9: "ns nsec nanos nanosecond nanoseconds",
    1e-6: "us μs usec μsec micros microsec microsecond microseconds",
    1e-3: "ms msec msecs millis millisec millisecond milliseconds",
    1.0: "s sec secs second seconds sek sekunden seg",
    60.0: "min mins minute minutes minuten",
    3600.0: "h hr hrs hour hours std stunden",
    86400.0: "d day days tage",
}
_SECONDS = {spelling: seconds for seconds, spellings in _UNITS.items() for spelling in spellings.split()}
_TIME_NAME = re.compile(
    r"t|time|times|date|date[ _/]?time|time[ _]?stamp|zeit|datum|(time|elapsed)([ _](s|ms|us|utc|time))?|seconds"
    r"|x_value|uhrzeit|zeitstempel|fecha|horodatage|tijd|czas|дата|время|时间|日期|時間|時刻|日付|日時"
)
# These mark a clock only if the numbers below them rise: "temps" may be temperatures, and "rise time" a feature.
_TIME_WORD = re.compile(
    r"\w*(?:time|zeit|stamp)s?|elapsed|epoch|clock|datenum|unix|utc|sec(?:ond)?s?|msec|[mun]s|millis|micros|nanos"
    r"|temps|tempo|tiempo|tijd|tid|czas|aika|время|时间|時間"
)
_COUNTER = re.compile(
    r"(?:index|idx|record|rec|samples?|scan|row|seq(?:uence)?|packet|frame|count(?:er)?)[ _]?(?:no|nr|num|number|id|#"
    r"|index|count(?:er)?)?\.?|n|n[or]\.?|#|unnamed: 0"
)


def is_time_name(label: str) -> bool:
    """Whether a heading is one of the usual names of a column of times."""
    return _TIME_NAME.fullmatch(fold(split_unit(label)[0])) is not None


def is_only_time_name(label: str) -> bool:
    """As `is_time_name`, but false for a capital T, which may be a temperature."""
    return is_time_name(label) and split_unit(label)[0] != "T"


def mentions_time(label: str) -> bool:
    """Whether a heading such as `Relative Time` or `Data1_time_AI_1` could be that of a clock."""
    words = _words(split_unit(label)[0])
    return is_time_name(label) or "t" in words or any(_TIME_WORD.fullmatch(fold(word)) for word in words)


def is_counter_name(label: str) -> bool:
    return _COUNTER.fullmatch(fold(label)) is not None


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None if it is not one."""
    return _SECONDS.get(fold(unit).rstrip("."))


def unit_in_name(label: str) -> str:
    """The unit in a heading such as `time_ms`, `Zeit/s` or `seconds_elapsed`, or empty text."""
    words = _words(label)
    spelt_out = [word for word in words[:-1] if len(word) > 3]
    return next((word for word in [*words[-1:], *spelt_out] if seconds_in(word) and fold(word) != "d"), "")


def _words(label: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label))

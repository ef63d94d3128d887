"""The library's messages, which name Python's arguments, put in the terms of the flags or of a project file."""

import contextlib
import contextvars
import dataclasses
import re
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from bayes_shm._errors import InputError

READING = (
    *("columns", "channels", "sampling_rate", "gaps", "time", "dayfirst", "date_format", "timezone", "keep_order"),
    *("missing", "encoding", "separator", "decimal", "header_line", "member", "sheet", "variables", "bridge"),
)
_IDENTIFYING = ("max_frequency", "min_frequency", "method", "block_rows", "orders", "selection", "rotor_frequency")
_SAME_NAME = (
    *("time", "group", "features", "conditions", "inputs", "draws", "tune", "chains", "target_accept", "random_seed"),
    *("false_alarm_rate", "alarm_probability", "ci_prob", "new_group", "min_change", "state", "limit", "by", "folds"),
    *("load", "error", "future", "max_risk", "min_interval"),
    *("name_format", "pattern", "tolerance", "workers", "cache", "severity", "pod", "flaw", "order"),
)
FLAGS = {name: f"--{name.replace('_', '-')}" for name in _SAME_NAME} | {
    "interventions": "--intervention",
    "repairs": "--repair",
    "sensors": "--sensor",
    "errors": "--standard-errors",
    "client": "--scheduler",
}

# Advice that has no counterpart word for word. What it becomes may name flags and arguments.
_PHRASES = {
    r"fit\.check\(\) says more": "`bayes-shm check` says more",
    r"(?<![\w/\\.-])fit\.(check|update)\b(?!\.\w)(?:\([^()]*\))?": r"`bayes-shm \1`",
    r"bs\.compare\(\.\.\., by='(\w+)'\)": r"`bayes-shm compare --by \1`",
    r"Conditioning\((\w+)=\.\.\.\)": r"conditioning.\1 in the file of --set",
    r"FeatureSet\(channels=\[\.\.\.\]\)|(?<=out with )channels=\[\.\.\.\]": "'channels' in the file of --set",
    r"with quality_flags": "in the column 'quality' of the standard set",
    r"reading=Reading\(sampling_rate=\.\.\.\)": "sampling_rate=",
    r", such as Statistics\(\)| an object such as Statistics\(\) or": "",
    r"bs\.Prior\([^()]*\), or in TOML ": "",
    r"must be a Selection, as in Selection\((\w+)=([\d.]+)\)": r"must be a table, as in {\1 = \2}",
    r"Convert it with pandas\.to_datetime": "Say how they are written with date_format=",
    r"channels= \(columns= for a table\)": "channels=, or columns= for a table",
    r"as in range\(2, 61, 2\)": "as in [20, 30, 40]",
    r"Use read_table": "Give it to `bayes-shm fit` or `bayes-shm score` as a table",
    r"use bayes_shm\.batch": "use `bayes-shm features`",
    r"Open it with bayes_shm\.load": "Name the fit first, and the table after it",
    r"written by save\(\)": "written by `bayes-shm fit`",
    r"state must be an earlier result of monitor.*": "The file of --state is damaged. Delete it to start afresh.",
    r"\bsensors\[('[^']*')\]": r"\1 in sensors=",
    r"(?<=so )repairs name\b": "repairs= names",
    r"again, without the state": "again, with a new file for --state",
    r"afresh without state": "afresh by deleting the file of --state",
    r"\b(in|of|declare|Declare) (interventions|repairs)\b": r"\1 \2=",
    r"\b(in|of|Give) sensors\b(?! (?:that|with|are|is)\b)(?=[.,:]| ')": r"\1 sensors=",
    r"(?:^|(?<=: ))(interventions|repairs|sensors) (need|name|give|take)\b": r"\1= \2s",
    r"(?:^|(?<=: ))(interventions|repairs|sensors|state|tolerance|folds|draws|tune|chains|workers|client|pod|severity"
    r"|limit|by|features|conditions) (?=(?:must|needs?|names?|comes|has|takes?|is|gives?)\b)": r"\1= ",
}
_VALUE = r"'[^']*'|\[[^\]]*\]|[\w.+-]*\w|\.\.\."
_TOKEN = re.compile(
    rf"""(?<![\w=])(?:'[^']*'|"[^"]*")(?!\w)|`[^`]*`"""  # the user's own text, and whole commands
    rf"|(?:(?P<carrier>--read|--read-conditions|--identify) |(?<![\w./\\-]))"
    rf"(?P<name>[a-z][a-z_]*)=(?!=|[\w.=-]*(?:[/\\]|\w\.[a-z]{{2}}))(?P<value>{_VALUE})?"  # but no path
    r"|(?<![\w-])(?P<flag>--[a-z][a-z-]*[a-z])"
    r"|(?<![\w./\\-])(?P<bare>[a-z]+(?:_[a-z]+)+)(?![\w/\\-]|\.\w)"
)
_TOML = {"True": "true", "False": "false"}


@dataclasses.dataclass(frozen=True)
class Dialect:
    """`read` is the flag for the options of the file in hand, and `settings` that of the file of other options.

    `keys` gives the project's key for each flag, where there is a project.
    """

    read: str = "--read"
    settings: str = "--model"
    keys: Mapping[str, str] | None = None

    def reword(self, message: str) -> str:
        for pattern, replacement in _PHRASES.items():
            message = re.sub(pattern, replacement, message)
        located: list[str] = []
        return _TOKEN.sub(lambda found: self._token(found, located), message)

    def _token(self, found: re.Match[str], located: list[str]) -> str:
        name, value = found["name"] or found["bare"], (found["value"] or "").replace("...", "")
        if found["flag"]:
            return self._flag(found["flag"])
        if name is None or (found["carrier"] and self.keys is None):
            return found[0]
        carrier = found["carrier"] or self._carrier(name)
        if carrier and self.keys is not None:
            return _assignment(f"{self._flag(carrier)}.{name}", value)
        if carrier:
            pair = f"{name}={_for_shell(value) or 'VALUE'}" if found["name"] else name
            return f"{carrier} {shlex.quote(pair)}"
        if name in FLAGS and self.keys is not None:
            return _assignment(self._flag(FLAGS[name]), value)
        if name in FLAGS:
            return FLAGS[name] if value in ("", "True") else f"{FLAGS[name]} {shlex.quote(_for_shell(value))}"
        if found["bare"]:
            return name
        where = "" if located else f" (in the file of {self._flag(self.settings)})"
        located.append(name)
        return _assignment(name, value) + where

    def _carrier(self, name: str) -> str | None:
        """The flag that takes this option as a pair. Only a log of conditions has no --time of its own."""
        if name in READING and (name != "time" or self.read != "--read"):
            return self.read
        return "--identify" if name in _IDENTIFYING and self.settings == "--set" else None

    def _flag(self, flag: str) -> str:
        return (self.keys or {}).get(flag, flag)


def _assignment(key: str, value: str) -> str:
    return f"{key} = {_TOML.get(value, value.replace("'", '"'))}" if value else key


def _for_shell(value: str) -> str:
    return value[1:-1] if value.startswith("'") else _TOML.get(value, value.replace("'", '"'))


class RewordedError(InputError):
    """An error whose message is ready to print."""


_dialect: contextvars.ContextVar[Dialect] = contextvars.ContextVar("dialect")


def reword(message: object) -> str:
    """The message in the terms of whatever is running."""
    return _dialect.get(Dialect()).reword(str(message))


@contextlib.contextmanager
def speaking(**changes: Any) -> Iterator[None]:
    """Word the messages of a block, errors included, with some fields of the `Dialect` changed."""
    token = _dialect.set(dataclasses.replace(_dialect.get(Dialect()), **changes))
    try:
        yield
    except RewordedError:
        raise
    except InputError as error:
        raise RewordedError(reword(error)) from error
    finally:
        _dialect.reset(token)

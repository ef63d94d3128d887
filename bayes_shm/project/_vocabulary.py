"""How the options that messages mention are written by someone who edits a project's file or types a command."""

import abc
import contextlib
import dataclasses
import json
from collections.abc import Iterator
from typing import Any

from bayes_shm._errors import InputError
from bayes_shm._messages import Mention, message_of, spelling, worded
from bayes_shm.io._reading import Reading

_READING = {field.name for field in dataclasses.fields(Reading)}
# The options of `modal.identify`, which is not imported for them because that is slow.
_IDENTIFYING = ("max_frequency", "min_frequency", "method", "block_rows", "orders", "selection", "rotor_frequency")
# What stands in place of a call that only Python can make.
_CALLS = {
    "check": "`bayes-shm check`",
    "update": "`bayes-shm update`",
    "compare": "`bayes-shm compare`",
    "save": "`bayes-shm fit`",
    "read_table": "`bayes-shm fit` or `bayes-shm score`",
    "bayes_shm.batch": "`bayes-shm features`",
    "quality_flags": "the column 'quality' of the standard set",
    "bayes_shm.load": "a command that takes a fit",
}


@dataclasses.dataclass(frozen=True)
class Vocabulary(abc.ABC):
    """Spells the options of the step in hand.

    `reading` is the option that holds the reading options of the file in hand. `step` is "features", "fit" or "score".
    """

    reading: str = "read"
    step: str = "fit"

    @abc.abstractmethod
    def setting(self, name: str, value: Any = ...) -> str | None:
        """An option with its value, or None if it cannot be given directly."""

    @abc.abstractmethod
    def entry(self, table: str, name: str, value: Any) -> str:
        """An option that is given inside another, as reading options are."""

    def __call__(self, mention: Mention) -> str:
        name, python, value = mention
        is_assigned = python.startswith(f"{name}=")
        if name in _CALLS and not is_assigned:
            return _CALLS[name]
        if name == "to_datetime":
            return f"Say how they are written with {self.entry(self.reading, 'date_format', ...)}"
        if name in _READING and (name != "time" or self.reading != "read"):  # only a log has no `time` of its own
            return self.entry(self.reading, name, value)
        if name in _IDENTIFYING and self.step == "features":
            return self.entry("identify", name, value)
        if (direct := self.setting("scheduler" if name == "client" else name, value)) is not None:
            return direct
        file = self.setting("set" if self.step == "features" else "model")
        if is_assigned or name.startswith(("set.", "conditioning.")):
            return f"{assignment(name.removeprefix('set.'), value)} (in the file of {file})"
        return python


def assignment(key: str, value: Any) -> str:
    """A line of TOML, or the key alone if no value is suggested."""
    return key if value is ... else f"{key} = {json.dumps(value, ensure_ascii=False, default=str)}"


@contextlib.contextmanager
def speaking(vocabulary: Vocabulary | None = None, **changes: str) -> Iterator[None]:
    """Word the messages of a block, errors included, in this vocabulary, or in the present one with some changes."""
    chosen = vocabulary or spelling.get()
    token = spelling.set(dataclasses.replace(chosen, **changes) if isinstance(chosen, Vocabulary) else chosen)
    try:
        yield
    except InputError as error:
        error.args = (worded(message_of(error)),)
        raise
    finally:
        spelling.reset(token)

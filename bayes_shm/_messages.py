"""Messages that keep the options they mention as data, so that the command line can show its own names for them.

Join the pieces with `+`, as in `f"{path} is ambiguous. Pass " + option("decimal", ",") + "."`. The result is an
ordinary string in Python's terms. A piece that is put inside an f-string becomes plain text, and stays in those terms.
"""

import contextvars
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self


class Mention(NamedTuple):
    """An option or a call that a message mentions. `python` is how it reads there; `value` is `...` if it has none."""

    name: str
    python: str
    value: Any = ...


class Message(str):
    """Text that remembers which of its `parts` are mentions."""

    parts: tuple[str | Mention, ...]

    def __new__(cls, *parts: str | Mention) -> Self:
        flat = tuple(piece for part in parts for piece in (part.parts if isinstance(part, Message) else [part]))
        message = super().__new__(cls, "".join(part.python if isinstance(part, Mention) else part for part in flat))
        message.parts = flat
        return message

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)


def option(name: str, value: Any = ...) -> Message:
    """An option to set, which reads `name=value`, or `name=` if no value is suggested."""
    return Message(Mention(name, f"{name}={'' if value is ... else repr(value)}", value))


def mention(name: str, python: str | None = None) -> Message:
    """An option by its bare name, or a call such as `fit.check()`; `python` is its wording if that is not the name."""
    return Message(Mention(name, python or name))


def joined(separator: str, pieces: Iterable[str]) -> Message:
    """As `separator.join(pieces)`, keeping the mentions."""
    return Message(*[part for piece in pieces for part in (separator, piece)][1:])


def message_of(error: BaseException) -> str:
    """The message of an error or a warning, with its mentions."""
    return error.args[0] if len(error.args) == 1 and isinstance(error.args[0], Message) else str(error)


def to_plain(message: str) -> str | list[Any]:
    """A message as JSON can hold it, with its mentions."""
    if not isinstance(message, Message):
        return message
    return [part if isinstance(part, str) else [one for one in part if one is not ...] for part in message.parts]


def from_plain(stored: str | list[Any]) -> str:
    """The inverse of `to_plain`."""
    if isinstance(stored, str):
        return stored
    return Message(*(part if isinstance(part, str) else Mention(*part) for part in stored))


# How the reader writes an option: set by the command line and by projects, and None in Python.
spelling: contextvars.ContextVar[Callable[[Mention], str] | None] = contextvars.ContextVar("spelling", default=None)


def worded(message: str) -> str:
    """The message with its mentions as the present reader writes them. All other text stays as it is."""
    if (spell := spelling.get()) is None or not isinstance(message, Message):
        return message
    return "".join(part if isinstance(part, str) else spell(part) for part in message.parts)

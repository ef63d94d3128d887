"""Messages that keep the options they mention as data, so that the command line can show its own names for them.

Join the pieces with `+`, as in `f"{path} is ambiguous. Pass " + option("decimal", ",") + "."`. The result is an
ordinary string in Python's terms. A piece that is put inside an f-string becomes plain text, and stays in those terms.
"""

from collections.abc import Iterable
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

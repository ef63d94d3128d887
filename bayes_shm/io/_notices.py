"""The readers' errors and warnings, which begin with the file's name and carry the options they mention as data."""

import ast
import contextlib
import contextvars
import dataclasses
import re
from collections.abc import Iterator
from typing import LiteralString

from bayes_shm import _errors
from bayes_shm._errors import FileFormatError, InputError
from bayes_shm._messages import Message, message_of, option
from bayes_shm.io._reading import Reading

NO_ROWS = "It has a header but no data rows. Export it again."
_OPTION = re.compile(rf"\b({'|'.join(field.name for field in dataclasses.fields(Reading))})=('[^']*'|\[\]|\w*)")
_prefix = contextvars.ContextVar("prefix", default="")


def advice(text: LiteralString) -> Message:
    """Fixed text in which each reading option, written `name=` or `name=value`, becomes a mention of that option.

    Text from the user or from a file must be added with `+` and never passed in, so that it is shown unchanged.
    """
    first, *pieces = _OPTION.split(text)
    message = Message(first)
    for name, value, after in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        message += option(name, ast.literal_eval(value) if value else ...) + after
    return message


def refusal(cause: str, cure: LiteralString) -> InputError:
    """The error that states a cause and then its cure, which is fixed text as for `advice`."""
    return InputError(cause + " " + advice(cure))


def warn(cause: str, cure: LiteralString = "") -> None:
    """Warn about the file that is being read. The cure is fixed text as for `advice`."""
    _errors.warn(_prefix.get() + cause + (cure and " " + advice(cure)))


@contextlib.contextmanager
def warning_about(name: str) -> Iterator[None]:
    """Begin the warnings of a block with this file's name."""
    token = _prefix.set(f"{name}: ")
    try:
        yield
    finally:
        _prefix.reset(token)


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """Begin the errors and warnings of a block with the file's name, and turn a parser's errors into ours."""
    try:
        with warning_about(name):
            yield
    except InputError as error:
        raise type(error)(f"{name}: " + message_of(error)) from error.__cause__
    except (ImportError, MemoryError, PermissionError, Warning):
        raise
    except Exception as error:  # each format's library has errors of its own, and some raise bare `Exception`
        raise FileFormatError(
            f"{name} cannot be read; it may be truncated or damaged ({type(error).__name__}: {error}). "
            "Restore it from a copy, or export it again."
        ) from error

"""The readers' errors and warnings, which begin with the file's name and carry the options they mention as data."""

import ast
import contextlib
import contextvars
import dataclasses
import gzip
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from typing import LiteralString

from bayes_shm import _errors
from bayes_shm._errors import FileFormatError, InputError
from bayes_shm._messages import Message, message_of, option
from bayes_shm.io._reading import Reading

NO_ROWS = "It has a header but no data rows. Export it again."
_OPTION = re.compile(rf"\b({'|'.join(field.name for field in dataclasses.fields(Reading))})=('[^']*'|\[\]|\w*)")
_prefix = contextvars.ContextVar("prefix", default="")
_lenient = contextvars.ContextVar("lenient", default=False)
# The errors, and the words in other errors, by which parsers report missing or altered bytes.
_DAMAGE = (EOFError, gzip.BadGzipFile, struct.error, zipfile.BadZipFile, zlib.error)
_WORDS_OF_DAMAGE = re.compile(
    r"(?i)truncat|corrupt|checksum|magic|\bEOF|end of (?:file|stream)|could not read bytes|failed to read all data"
)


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


def bad_cells(message: str) -> None:
    """Refuse cells that hold no time, or within `leniently` warn that they are read as missing."""
    if not _lenient.get():
        raise InputError(message)
    warn(message + " Until then it is read as missing.")


@contextlib.contextmanager
def leniently() -> Iterator[None]:
    """Let no bad cell in a column of times stop a table from being read, as an unattended run requires."""
    token = _lenient.set(True)
    try:
        yield
    finally:
        _lenient.reset(token)


@contextlib.contextmanager
def warning_about(name: str) -> Iterator[None]:
    """Begin the warnings of a block with this file's name."""
    token = _prefix.set(f"{_prefix.get()}{name}: ")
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
        cause = "it is incomplete, or uses a part of its format that is not supported. Export it again, or as CSV."
        if isinstance(error, _DAMAGE) or _WORDS_OF_DAMAGE.search(str(error)):
            cause = "it is truncated or damaged. Restore it from a copy, or export it again."
        raise FileFormatError(f"{name} cannot be read ({type(error).__name__}: {error}); {cause}") from error

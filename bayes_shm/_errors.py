"""The errors and warnings that users catch or filter, and the helpers that word them."""

import contextlib
import difflib
import importlib
import logging
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from bayes_shm._messages import worded

# A warning points at the first line that is in neither of these.
_PACKAGE = str(Path(__file__).parent)
_DECORATORS = contextlib.__file__.removesuffix(".py")


class InputError(ValueError):
    """An argument, column or file cannot be used; the message names it and the cure."""


class FileFormatError(InputError):
    """A file is truncated, of another kind than expected, or written by a newer release."""


class DamagedFileError(FileFormatError):
    """A file that the library saved is no longer as it was written."""


class DataWarning(UserWarning):
    """Part of the data was left out, or cannot support the answer that was asked for."""


class SamplingWarning(UserWarning):
    """The posterior draws may not be trustworthy."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the caller's own line."""
    warnings.warn(message, category, skip_file_prefixes=(_PACKAGE, _DECORATORS), stacklevel=2)


def inform(message: str) -> None:
    """Log what is being done. The command line prints it; in Python it goes to the logger `bayes_shm`."""
    logging.getLogger("bayes_shm").info(worded(message))


def listing(names: Iterable[object], limit: int = 30) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest if quoted else "none"


def unknown(what: str, name: object, valid: Iterable[object]) -> InputError:
    """The error for a name that is not among the valid ones, with the nearest match."""
    choices = [str(choice) for choice in valid]
    folded = {choice.strip().casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    return InputError("Unknown " + what + f" {name!r}.{hint} Choose from: {listing(choices)}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the {module} package, which comes with the {extra!r} extra. "
            f"In the bayes_shm checkout, run: pip install '.[{extra}]'"
        ) from error

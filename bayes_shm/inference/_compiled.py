"""The decorators for functions that Numba compiles.

Numba keeps a compiled function on disk until that function's own file changes. It does not notice a change to what was
compiled into it from other files, and would go on running the old code. So a `kernel` is cached under a name that
holds a digest of those too: the compiled functions, numbers and named tuples that its module has imported.
"""

import functools
import hashlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from bayes_shm.inference._internals._numba import numba_unwrapped

# Sums may be reordered, which lets loops be vectorised, but NaN and infinity keep their meaning.
_OPTIONS: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}

subroutine: Any = numba.njit(**numba_unwrapped(), **_OPTIONS)  # compiles sooner, but only a kernel can call it


def kernel(function: Callable) -> Any:
    """Compile a function at its first call, and cache it on disk until it or anything compiled into it changes."""
    function.__qualname__ += f"_{_digest(function.__module__)}"
    return numba.njit(cache=True, **_OPTIONS)(function)


@functools.cache
def _digest(module: str) -> str:
    """A digest of the module's source, the compiler's options, and all that the module imports for compiling."""
    found = sys.modules[module]
    imported = [_fingerprint(value, module) for name, value in vars(found).items() if not name.startswith("__")]
    sources = [Path(file).read_bytes() for file in (inspect.getfile(found), __file__)]
    return hashlib.sha256(repr([sources, [item for item in imported if item]]).encode()).hexdigest()[:8]


def _fingerprint(value: Any, module: str) -> Any:
    """What compiled code keeps of a global variable of that module; None for one that it cannot use."""
    if numba.extending.is_jitted(value):
        return None if value.__module__ == module else _digest(value.__module__)
    if isinstance(value, int | float | np.number | np.ndarray):
        return [np.asarray(value).tolist()]
    if isinstance(value, tuple):
        return [_fingerprint(item, module) for item in value]
    if inspect.ismodule(value) and value.__name__.partition(".")[0] == module.partition(".")[0]:
        return _digest(value.__name__)
    return getattr(value, "_fields", None) if isinstance(value, type) else None

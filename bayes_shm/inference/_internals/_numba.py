"""Options that make Numba compile sooner."""

from bayes_shm._errors import warn


def numba_unwrapped() -> dict[str, bool]:
    """Those that leave out a function's wrappers for Python and C, or none if this Numba does not know them."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    try:
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if getattr(CPUTargetOptions, name)}
    except (ImportError, AttributeError):
        warn("This Numba lacks options that bayes_shm uses, so it will compile more slowly.", RuntimeWarning)
        return {}

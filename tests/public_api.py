"""The public API as a user meets it: what the packages export, and the methods of the classes among that."""

import inspect
from types import ModuleType

import bayes_shm


def exported(package=bayes_shm):
    """Each exported function and class, by its dotted name from `bs`."""
    found = {}
    for name in package.__all__:
        value = getattr(package, name)
        if isinstance(value, ModuleType):
            found |= exported(value)
        elif callable(value):
            found[f"{package.__name__.replace('bayes_shm', 'bs')}.{name}"] = value
    return found


def public_callables():
    """The exports and their methods. A method that several classes inherit is listed once."""
    found = exported()
    classes = {name: value for name, value in found.items() if inspect.isclass(value)}
    for name, cls in sorted(classes.items(), key=lambda item: len(item[1].__mro__)):
        for member, value in inspect.getmembers_static(cls):
            method = inspect.unwrap(getattr(value, "__func__", value))
            ours = inspect.isfunction(method) and method.__module__.startswith("bayes_shm")
            if ours and (not member.startswith("_") or member == "__call__") and method not in found.values():
                found[f"{name}.{member}"] = method
    return found

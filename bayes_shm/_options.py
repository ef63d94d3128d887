"""Frozen, typed settings that check themselves and round-trip through TOML."""

import copy
import dataclasses
import functools
import math
import numbers
import tomllib
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import tomli_w

from bayes_shm._errors import InputError, listing, unknown


class FrozenMap(Mapping[str, Any]):
    """A read-only mapping that can be hashed and sent to worker processes. It gives out copies of its lists."""

    def __init__(self, items: Mapping[str, Any] | None = None) -> None:
        self._items = dict(items or {})

    def __getitem__(self, key: str) -> Any:
        value = self._items[key]
        return copy.deepcopy(value) if isinstance(value, list | dict) else value

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items))

    def __repr__(self) -> str:
        return repr(self._items)


@dataclasses.dataclass(frozen=True)
class Options:
    """Base of frozen dataclasses whose fields are checked against their annotations.

    Fields may be `bool`, `int`, `float`, `str`, `Literal`, tuples, string-keyed mappings, unions of those, or any
    class with `from_plain` and `to_plain` methods, such as another `Options`. TOML has no null, so a field that
    admits `None` must default to it. Subclasses put further checks in `_check`.
    """

    def __new__(cls, *args: Any, **options: Any) -> Self:
        valid = [field.name for field in dataclasses.fields(cls)]
        for name in options:
            if name not in valid:
                raise unknown(f"{cls.__name__} option", name, valid)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        kind: type = type(self)
        hints = _hints(kind)
        for field in dataclasses.fields(self):
            where = f"{type(self).__name__} option {field.name!r}"
            object.__setattr__(self, field.name, _convert(getattr(self, field.name), hints[field.name], where))
        self._check()

    def _check(self) -> None:
        """Raise `InputError` where values of the right type still make no sense."""

    def replace(self, **changes: Any) -> Self:
        """A copy with some options changed.

        Parameters
        ----------
        **changes
            New values, by the options' names.

        Returns
        -------
        Options
            Of the same class, and checked as a new one is.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> bs.Baseline().replace(trend="linear").trend
        'linear'
        """
        return dataclasses.replace(self, **changes)

    def to_plain(self) -> dict[str, Any]:
        """The options as dictionaries, lists and scalars.

        Returns
        -------
        dict
            Without the options that are None. A specification adds its `model`.
        """
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: _plain(value) for name, value in values.items() if value is not None}

    @classmethod
    def from_plain(cls, options: Any) -> Self:
        """The inverse of `to_plain`.

        Parameters
        ----------
        options
            What `to_plain` gave.

        Returns
        -------
        Options
        """
        if not isinstance(options, Mapping):
            raise InputError(f"{cls.__name__} needs a table of options, not {options!r}.")
        required = [
            field.name
            for field in dataclasses.fields(cls)
            if field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
        ]
        cls.__new__(cls, **options)  # a misspelt name explains a missing one, so it is reported first
        if missing := [name for name in required if name not in options]:
            raise InputError(f"{cls.__name__} needs a value for {listing(missing)}.")
        return cls(**options)

    def to_toml(self) -> str:
        """The options as TOML text.

        Returns
        -------
        str
            For a specification, what `bs.load_spec` reads from a file.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> print(bs.DamageIndex().to_toml())
        model = "DamageIndex"
        skewed = true
        """
        return tomli_w.dumps(self.to_plain())


def read_toml(path: str | Path) -> dict[str, Any]:
    """Parse a TOML file as editors save it, byte-order mark included."""
    raw = Path(path).read_bytes()
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error


@functools.cache
def _hints(cls: type) -> dict[str, Any]:
    return typing.get_type_hints(cls)


def _plain(value: Any) -> Any:
    if hasattr(value, "to_plain"):
        return value.to_plain()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _convert(value: Any, hint: Any, where: str) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if origin in (typing.Union, types.UnionType):
        return _convert_union(value, arguments, where)
    if origin is Literal:
        if isinstance(value, str | numbers.Real) and value in arguments:
            return arguments[arguments.index(value)]
        raise unknown(f"value for {where}:", value, arguments)
    if origin is tuple:
        return _convert_tuple(value, arguments, where)
    if origin is Mapping:
        if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
            raise InputError(f"{where} must map names to values, not be {value!r}.")
        return FrozenMap({key: _convert(item, arguments[1], f"{where}, entry {key!r}") for key, item in value.items()})
    if origin is Callable:
        if not callable(value):
            raise InputError(f"{where} must be a function, not {value!r}.")
        return value
    if hasattr(hint, "from_plain"):
        return value if isinstance(value, hint) else hint.from_plain(value)
    return _convert_scalar(value, hint, where)


def _convert_union(value: Any, hints: tuple[Any, ...], where: str) -> Any:
    if value is None and types.NoneType in hints:
        return None
    errors = []
    for hint in hints:
        if hint is not types.NoneType:
            try:
                return _convert(value, hint, where)
            except InputError as error:
                errors.append(str(error))
    raise InputError(" Or: ".join(errors))


def _convert_tuple(value: Any, hints: tuple[Any, ...], where: str) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple | range):
        raise InputError(f"{where} must be a list, such as [{value!r}], not {value!r}.")
    if hints[-1] is Ellipsis:
        hints = hints[:1] * len(value)
    if len(value) != len(hints):
        raise InputError(f"{where} needs {len(hints)} values, not {value!r}.")
    return tuple(_convert(item, hint, where) for item, hint in zip(value, hints, strict=True))


def _convert_scalar(value: Any, hint: type, where: str) -> Any:
    kind, words = {
        bool: (bool, "true or false"),
        int: (numbers.Integral, "a whole number"),
        float: (numbers.Real, "a number"),
        str: (str, "text"),
    }[hint]
    wrong = not isinstance(value, kind) or (hint is not bool and isinstance(value, bool))
    if wrong or (hint is float and math.isnan(value)):
        raise InputError(f"{where} must be {words}, not {value!r}.")
    return hint(value)

"""What every kind of term has in common."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError, unknown
from bayes_shm._messages import option
from bayes_shm._options import Options
from bayes_shm._priors import Prior
from bayes_shm.terms._axis import Axis, Clock, Setting
from bayes_shm.terms._block import Block, Labelled


@dataclass(frozen=True, kw_only=True, repr=False)
class Term(Options):
    """One named part of a baseline's trend. Every kind of term takes these three options.

    Parameters
    ----------
    name
        Its name in `effects`, in ArviZ and in messages. By default it is named after its condition or its kind.
    features
        The features that it enters; by default all. Each has coefficients of its own.
    prior
        The prior of its coefficient, in the feature's unit per unit of the input. Each kind says which coefficient that
        is. A Normal prior keeps the quick sampler, and any other sends the fit to NUTS.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.terms.Linear("temp", features=["f1"], prior=bs.Prior("Normal", mu=-0.002, sigma=0.0005))
    Linear('temp', features=('f1',), prior=Prior('Normal', mu=-0.002, sigma=0.0005))
    """

    name: str = ""
    features: tuple[str, ...] | None = None
    prior: Prior | None = None

    _kinds: ClassVar[dict[str, type["Term"]]] = {}
    _stated: ClassVar[int] = 0  # the block to which a stated prior applies
    _is_direct: ClassVar[bool] = True  # whether it follows its conditions' present values, and so has a range in them
    _bends: ClassVar[bool] = True  # whether the scatter may curve with its main condition too

    def __init_subclass__(cls) -> None:
        if not cls.__name__.startswith("_"):
            Term._kinds[cls.__name__] = cls

    def __post_init__(self) -> None:
        if isinstance(self.features, str):
            object.__setattr__(self, "features", (self.features,))
        super().__post_init__()
        object.__setattr__(self, "name", self.name or self._default_name)
        if self.features is not None and not 0 < len(self.features) == len(set(self.features)):
            raise InputError(f"The features of {self!r} must name at least one feature, and each only once.")

    # What a kind of term provides. Only `_blocks` has no default.

    def _blocks(self, setting: Setting) -> list[Block]:
        """Its columns, with the priors that they have by default."""
        raise NotImplementedError

    def _axes(self, setting: Setting) -> dict[str, Axis]:
        """The inputs that it needs besides the conditions themselves, by name."""
        return {}

    @property
    def _default_name(self) -> str:
        return type(self).__name__.lower()

    @property
    def _conditions(self) -> tuple[str, ...]:
        """The columns that it reads."""
        return ()

    @property
    def _main(self) -> str | None:
        """The numeric condition whose own effect it gives. The scatter, and a fleet's members, may differ in that."""
        return None

    @property
    def _periods(self) -> Mapping[str, float]:
        """Those of its conditions that wrap round."""
        return {}

    @property
    def _labelled(self) -> tuple[str, ...]:
        """Its conditions whose numbers are labels."""
        return ()

    @property
    def _is_reversible(self) -> bool:
        """Whether its effect passes when the conditions return, so that a corrected reading leaves it out."""
        return True

    def _for_each(self, numeric: Sequence[str], labelled: Sequence[str]) -> list["Term"]:
        """The terms that it stands for, given the conditions that were passed to `fit`."""
        return [self]

    def _restored(self, block: Block) -> Block:
        """One of its blocks as it was saved, with whatever cannot be saved."""
        return block

    # What the model asks of any term.

    def _design(self, setting: Setting) -> list[Block]:
        blocks, features = self._blocks(setting), self.features and list(self.features)
        if self.prior is not None:
            blocks[self._stated] = dataclasses.replace(blocks[self._stated], prior=self.prior)
        return [dataclasses.replace(block, term=self.name, features=features or None) for block in blocks]

    def _physical(self, blocks: Sequence[Block], axes: Mapping[str, Axis]) -> Labelled:
        """What the coefficients of its blocks mean together. A straight line adds to a curve's slope everywhere."""
        parts = [block.physical(axes) for block in blocks]
        labels = list(dict.fromkeys(label for own, _ in parts for label in own))
        labels = [label for label in labels if label.startswith("slope at")] or labels
        places = [[[one in (label, label.partition(" at ")[0]) for one in own] for label in labels] for own, _ in parts]
        return labels, np.hstack([np.array(place) @ matrix for place, (_, matrix) in zip(places, parts, strict=True)])

    def _variable(self, suffix: str = "") -> str:
        """The name of one of its variables in the posterior, which can hold no slash."""
        return "_".join(filter(None, [self.name, suffix])).replace("/", "_per_").replace("::", "_")

    def _label(self, default: str) -> str:
        """The name of its main block: the usual one for its kind, unless the user named the term."""
        return default if self.name == self._default_name else self.name

    def _clock(self, setting: Setting) -> Clock:
        if setting.clock is None:
            cure = ". Name a column of dates, or of record numbers."
            raise InputError(f"Term {self.name!r} needs " + option("time") + cure)
        return setting.clock

    def _check_duration(self, given: object, argument: str) -> None:
        """Refuse a length of time, or a prior for one, that is not positive."""
        try:
            positive = pd.Timedelta(given) > pd.Timedelta(0) if isinstance(given, str) else True
        except ValueError:
            positive = False
        if isinstance(given, float):
            positive = 0 < given < np.inf
        if not positive or (isinstance(given, Prior) and given.support[0] < 0):
            raise InputError(
                f"{argument} of {type(self).__name__} must be positive: a number, text such as '10D', or a prior on "
                f"positive values. It is {given!r}."
            )

    def replace(self, **changes: Any) -> Self:
        # A name that was left to the term follows the other options.
        return super().replace(**({"name": ""} if self.name == self._default_name else {}) | changes)

    def _given(self) -> dict[str, Any]:
        """The options that differ from their defaults, those of its own kind first."""
        fields = sorted(
            dataclasses.fields(self), key=lambda item: bool(item.kw_only) + (item.name in ("features", "prior"))
        )
        defaults = {item.name: item.default for item in fields if item.compare} | {"name": self._default_name}
        given = {item.name: getattr(self, item.name) for item in fields if item.compare}
        return {name: value for name, value in given.items() if value != defaults[name] and value != {}}

    def to_plain(self) -> dict[str, Any]:
        # Its kind, and the options that differ from their defaults.
        options = super().to_plain()
        return {"kind": type(self).__name__} | {name: options[name] for name in self._given()}

    @classmethod
    def from_plain(cls, options: Any) -> Any:
        # The inverse of `to_plain`.
        if not isinstance(options, Mapping) or not isinstance(kind := options.get("kind"), str):
            raise InputError(
                f"{options!r} is not a term. Write bs.terms.Linear('temp'), or in TOML "
                '{kind = "Linear", condition = "temp"}.'
            )
        if kind not in Term._kinds:
            raise unknown("kind of term", kind, sorted(Term._kinds))
        return super(Term, Term._kinds[kind]).from_plain({name: options[name] for name in options if name != "kind"})

    def __repr__(self) -> str:
        given, first = self._given(), next((item.name for item in dataclasses.fields(self) if not item.kw_only), "")
        return f"{type(self).__name__}({', '.join(_shown(name, value, first) for name, value in given.items())})"


def check_names(terms: Sequence[Term]) -> None:
    """Refuse terms that cannot be told apart by name."""
    for name in (name for name, count in Counter(term.name for term in terms).items() if name and count > 1):
        same = " and ".join(repr(term) for term in terms if term.name == name)
        raise InputError(f"The name {name!r} is repeated, in {same}. Give one of them another, with name=.")


def _shown(name: str, value: Any, first: str) -> str:
    text = f"{value:g}" if isinstance(value, float) and float(f"{value:g}") == value else repr(value)
    return text if name == first and isinstance(value, str | tuple) else f"{name}={text}"


@dataclass(frozen=True, repr=False)
class _OfCondition(Term):
    """A term in one numeric condition. Without one it stands for such a term in each condition given to `fit`."""

    condition: str | None = None

    _wraps: ClassVar[bool] = False  # whether it has a form for a circular condition

    @property
    def _default_name(self) -> str:
        return self.condition or ""

    @property
    def _conditions(self) -> tuple[str, ...]:
        return (self.condition,) if self.condition else ()

    @property
    def _main(self) -> str | None:
        return self.condition if self._is_direct else None

    def _for_each(self, numeric: Sequence[str], labelled: Sequence[str]) -> list[Term]:
        if self.condition is None and not numeric:
            raise InputError(
                f"{self!r} names no condition. Name one in it, or give numeric ones in " + option("conditions")
            )
        return [self] if self.condition else [self.replace(condition=name) for name in numeric]

    def _input(self, setting: Setting) -> str:
        """Its condition, which must be of a kind that it can take."""
        axis = setting.axes[name := str(self.condition)]
        if axis.levels is not None or (axis.circular and not self._wraps):
            what, cure = ("circular", "Linear or Smooth") if axis.circular else ("categorical", "Levels")
            raise InputError(f"Term {self.name!r} cannot take {name!r}, which is {what}. Use {cure}.")
        return name

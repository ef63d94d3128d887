"""A term of one's own."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from bayes_shm._errors import InputError, listing
from bayes_shm._messages import mention
from bayes_shm._priors import Prior
from bayes_shm.terms._axis import Axis, Inputs, Setting
from bayes_shm.terms._block import Basis, Block, Labelled, Parameter, standardising
from bayes_shm.terms._term import Term

_DAY_HOURS = 24.0


@dataclass(frozen=True)
class Function(Basis, kind="function"):
    """The user's function, which gives `size` columns. It is not saved; `points` has the name of its term."""

    term: "Custom | None" = None

    def __call__(self, inputs: Inputs, values: Sequence[Any] = (), xp: Any = np) -> Any:
        name, given = self.points[0], [inputs[key] for key in self.inputs]
        if self.term is None or self.term.function is None:
            call = mention("functions", f"functions={{{name!r}: ...}}")
            raise InputError(
                f"Term {name!r} has no function, since none is saved. Hand it to bs.load with " + call + "."
            )
        try:
            with np.errstate(all="ignore"):
                result = self.term._evaluate(xp, given, values)
        except Exception as error:
            raise InputError(
                f"The function of term {name!r} failed with {xp.__name__} ({type(error).__name__}: {error}). It must "
                f"take xp, then {listing([*self.term.inputs, *self.term.parameters])}, and compute only with xp."
            ) from error
        result = _checked(np.asarray(result, dtype=float), name, len(given[0])) if xp is np else xp.as_tensor(result)
        return result[:, None] if result.ndim == 1 else result

    def rotation(self, centred: np.ndarray) -> np.ndarray:
        return standardising(centred)

    def physical(self, axes: Mapping[str, Axis]) -> Labelled:
        return [f"column {k + 1}" for k in range(self.size)], np.eye(self.size)


def _checked(result: np.ndarray, name: str, count: int) -> np.ndarray:
    if result.ndim not in (1, 2) or len(result) != count or 0 in result.shape[1:]:
        raise InputError(
            f"The function of term {name!r} gave the shape {result.shape} for {count} records. It must give a value "
            "for each record, or a row of values."
        )
    if not (finite := np.isfinite(result)).all():
        raise InputError(
            f"The function of term {name!r} gave NaN or an infinite value for {(~finite).sum()} of {count} records. "
            "Make it finite for all inputs, and wherever the priors of its parameters reach."
        )
    return result


@dataclass(frozen=True, repr=False)
class Custom(Term):
    """Your own function of some columns and parameters, times a coefficient for each feature.

    The function is not saved. Hand it over again by name, as in `bs.load(path, functions={"recovery": recovery})`.

    Parameters
    ----------
    name
        The term's.
    function
        It takes an array namespace `xp`, which is NumPy or `pytensor.tensor`, then the inputs and then the parameters,
        and gives a value for each record. It may give several columns, and must treat each record by itself.
    inputs
        The columns. The time column may be one: dates arrive as days since the first training record.
    parameters
        The prior of each parameter, by name. The features share them.
    reversible
        Whether the effect passes, so that the corrected reading leaves it out.
    features, prior
        As in `Term`. The prior is that of the coefficient, in the feature's unit per unit of the function.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> tau = bs.Prior("LogNormal", mu=3, sigma=1)
    >>> bs.terms.Custom("recovery", lambda xp, day, tau: xp.exp(-day / tau), inputs=["day"], parameters={"tau": tau})
    Custom('recovery', inputs=('day',), parameters={'tau': Prior('LogNormal', mu=3, sigma=1)})
    """

    name: str = ""
    function: Callable[..., Any] | None = field(default=None, compare=False)
    inputs: tuple[str, ...] = ()
    parameters: Mapping[str, Prior] = field(default_factory=dict)
    _: KW_ONLY
    reversible: bool = True

    _is_direct = False

    def _check(self) -> None:
        if (
            not self.name
            or not self.inputs
            or len({*self.inputs, *self.parameters}) < len([*self.inputs, *self.parameters])
        ):
            raise InputError(
                f"{self!r} needs a name and at least one input; its inputs and parameters must all differ."
            )

    @property
    def _default_name(self) -> str:
        return ""

    @property
    def _conditions(self) -> tuple[str, ...]:
        return self.inputs

    @property
    def _is_reversible(self) -> bool:
        return self.reversible

    def _restored(self, block: Block) -> Block:
        return dataclasses.replace(block, bases=[dataclasses.replace(block.bases[0], term=self)])  # type: ignore[call-arg]

    def _evaluate(self, xp: Any, inputs: Sequence[Any], values: Sequence[Any]) -> Any:
        """Call the function: by name where its arguments bear the right names, so that their order cannot mislead."""
        assert self.function is not None
        known, named = inspect.signature(self.function).parameters, dict(zip(self.parameters, values, strict=True))
        if not named.keys() <= known.keys():
            return self.function(xp, *inputs, *values)
        if set(self.inputs) <= known.keys():
            return self.function(xp, **dict(zip(self.inputs, inputs, strict=True)), **named)
        return self.function(xp, *inputs, **named)

    def _axes(self, setting: Setting) -> dict[str, Axis]:
        axes, clock = {}, setting.clock
        for name in self.inputs:
            if clock is not None and name == clock.column:
                low, width = clock.start * clock.is_dated, 1.0 if clock.kind == "numbers" else _DAY_HOURS
                axis = Axis(name, low, width, role="time", fill=(clock.start + clock.span - low) / width)
            elif (own := setting.axes[name]).levels is None:
                axis = Axis(name, role="raw", fill=own.low + own.width * float(setting.inputs[name][0]))
            else:
                raise InputError(f"Term {self.name!r} cannot take {name!r}, which is categorical. Code it as numbers.")
            axes[f"({self.name}: {name})"] = axis
        return axes

    def _blocks(self, setting: Setting) -> list[Block]:
        parameters = [
            Parameter(self._variable(key), self._variable(key), prior) for key, prior in self.parameters.items()
        ]
        basis = Function([f"({self.name}: {name})" for name in self.inputs], points=[self.name], term=self)
        columns = basis(setting.inputs, [float(prior._quantiles(1)[0]) for prior in self.parameters.values()])
        return [Block(self.name, [dataclasses.replace(basis, size=columns.shape[1])], parameters=parameters)]

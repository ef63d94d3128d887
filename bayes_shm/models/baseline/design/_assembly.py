"""From terms to the axes and the blocks of columns of a layout, fixed on the training rows."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_shm._columns import check_varies, column, labels, numeric
from bayes_shm._errors import InputError, listing, warn
from bayes_shm._priors import Prior
from bayes_shm._shared import thin
from bayes_shm.io.time._instants import read_time
from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline.design._layout import DEFAULT_PRIORS, BaselineLayout, Situation
from bayes_shm.models.baseline.design._rows import Columns, read_features
from bayes_shm.terms import Term
from bayes_shm.terms._axis import Axis, Clock, Inputs, Setting
from bayes_shm.terms._block import Block, Contrasts, simplest
from bayes_shm.terms._smooth import spline
from bayes_shm.terms._step import After

_SCATTER_PIECES = 4  # of a spline of the log scatter: sizes of residuals are too noisy to show more
_START_CANDIDATES = 31  # quantiles of a parameter's prior; the chains need only start in the right basin
_START_ROWS = 2000  # enough to find that basin


def condition_axes(
    spec: _BaselineOptions, terms: Sequence[Term], frame: pd.DataFrame, columns: Columns, categorical: Collection[str]
) -> dict[str, Axis]:
    """The range, period or levels of each condition, and of the group."""
    periods, axes = dict(spec.circular) | {name: one for term in terms for name, one in term._periods.items()}, {}
    direct = {name for term in terms if term._is_direct for name in term._conditions}
    for name in [*columns.conditions, *filter(None, [columns.group])]:
        if name in categorical or name == columns.group:
            levels = np.unique(labels(frame, name)).tolist()
            if len(levels) < 2:
                raise InputError(f"Column {name!r} is constant ({levels[0]!r}) in the training rows. Leave it out.")
            axes[name] = Axis(name, levels=levels)
            continue
        check_varies(values := numeric(frame, [name]), [name])
        if name in periods:
            axes[name] = Axis(name, width=periods[name], circular=True)
        else:
            ranged = spec.terms is None or name in direct
            axes[name] = Axis(name, float(values.min()), float(np.ptp(values)), role="condition" if ranged else "raw")
    return axes


def setting_of(
    terms: Sequence[Term], layout: BaselineLayout, frame: pd.DataFrame, columns: Columns
) -> tuple[Setting, Situation]:
    """The layout's axes together with those that the terms need, and the training rows on them."""
    clock = None
    if columns.time is not None:
        time, kind = read_time(frame, columns.time)
        check_varies(time[:, None], [columns.time])
        times = column(frame, columns.time)
        clock = Clock(columns.time, times, kind, float(time.min()), float(np.ptp(time)), layout.weather.steps)
    plain = {name: axis for name, axis in layout.axes.items() if name == axis.column}
    inputs = dataclasses.replace(layout, axes=plain).situation(frame, columns).inputs
    axes = dict(layout.axes)
    for term in terms:
        axes |= term._axes(Setting(plain, inputs, clock, columns.group))
    situation = dataclasses.replace(layout, axes=axes).situation(frame, columns, memory={})
    return Setting(axes, situation.inputs, clock, columns.group), situation


def with_terms(
    layout: BaselineLayout, spec: _BaselineOptions, terms: Sequence[Term], frame: pd.DataFrame, columns: Columns
) -> BaselineLayout:
    """The layout with those terms, and with the candidates for the scatter's."""
    setting, situation = setting_of(terms, layout, frame, columns)
    values = (read_features(frame, columns)[0] - layout.centre) / layout.scale
    blocks = _without_repeats([block for term in terms for block in term._design(setting)], columns.features)
    blocks = [block for block in blocks if not (block.is_wander and spec.serial is False)]
    blocks = _with_possible_steps(blocks, setting.inputs, ~np.isnan(values), columns.features)
    terms = [term for term in terms if any(block.term == term.name for block in blocks)]
    blocks = _started([*blocks, *_by_member(terms, setting)], setting.inputs, values, columns.features, spec._priors)
    blocks = sorted(_named_apart(blocks), key=lambda block: [*DEFAULT_PRIORS, block.prior].index(block.prior))
    for block in blocks:
        if not np.ptp(block.raw(setting.inputs), axis=0).any():
            raise InputError(f"Term {block.term!r} is the same for all the training rows. Check it, or leave it out.")
    return dataclasses.replace(
        layout,
        axes=dict(setting.axes),
        terms=terms,
        blocks=[block.learnt(setting.inputs, centred=not isinstance(block.bases[0], After)) for block in blocks],
        scatter=[
            block.learnt(setting.inputs) for block in _of_scatter(terms, blocks, setting) if spec.scatter == "varying"
        ],
        lag_memory=situation.memory,
    )


def _without_repeats(blocks: list[Block], features: list[str]) -> list[Block]:
    """A curve or a knee brings a straight line, but only to the features that have none in that condition yet."""
    several = [block.term for block in blocks]
    given, kept = list[Block](), dict[int, Block]()
    for k, block in sorted(enumerate(blocks), key=lambda item: several.count(item[1].term)):
        same = [other for other in given if (other.bases, other.parameters) == (block.bases, block.parameters)]
        taken = {name for other in same for name in other.features or features}
        left = [name for name in block.features or features if name not in taken]
        if len(left) < len(block.features or features):
            if several.count(block.term) == 1 or isinstance(block.prior, Prior):
                raise InputError(f"Terms {same[0].term!r} and {block.term!r} give a feature the same effect. Keep one.")
            block = dataclasses.replace(block, features=left)
        if left:
            given.append(kept.setdefault(k, block))
    return [kept[k] for k in sorted(kept)]


def _with_possible_steps(blocks: list[Block], inputs: Inputs, observed: np.ndarray, features: list[str]) -> list[Block]:
    """Each step with only the features that were recorded on both sides of it."""
    kept = []
    for block in blocks:
        if isinstance(step := block.bases[0], After):
            after, own = step(inputs)[:, 0] > 0, block.features or features
            both = dict(
                zip(features, observed[after].any(0) & observed[step.concerns(inputs) & ~after].any(0), strict=True)
            )
            if lacking := [name for name in own if not both[name]]:
                warn(
                    f"The intervention at {block.name.removeprefix('after ')} gets no offset in {listing(lacking)}, "
                    "for want of training rows on both sides of it. Check its time and group, or fit again later."
                )
            block = dataclasses.replace(block, features=[name for name in own if both[name]])
        if block.features != []:
            kept.append(block)
    return kept


def _main_terms(terms: Sequence[Term]) -> dict[str, list[Term]]:
    """The terms that give each numeric condition's own effect."""
    main = [term for term in terms if term._main is not None]
    return {str(term._main): [other for other in main if other._main == term._main] for term in main}


def _by_member(terms: Sequence[Term], setting: Setting) -> list[Block]:
    """In a fleet, each member's partially pooled departure from the slope in each condition."""
    blocks = []
    for name, own in _main_terms(terms).items() if setting.group else ():
        bases, label = [simplest(str(setting.group), setting), simplest(name, setting)], f"{setting.group} x {name}"
        features = own[0].features and list(own[0].features)
        blocks.append(Block(label, bases, "term_scale", term=own[0].name, features=features or None, by_member=True))
    return blocks


def _of_scatter(terms: Sequence[Term], blocks: Sequence[Block], setting: Setting) -> list[Block]:
    """The log scatter may follow each condition, as a curve where the trend has one, and differ between levels."""
    bases = {}
    for name, own in _main_terms(terms).items():
        bases[name] = simplest(name, setting)
        if setting.axes[name].is_ranged and any(term._bends for term in own):
            bases[f"{name} curve"] = spline(name, setting.inputs, _SCATTER_PIECES)
    bases |= {one.name: one.bases[0] for one in blocks if len(one.bases) == 1 and isinstance(one.bases[0], Contrasts)}
    return [Block(name, [basis], "scatter_scale") for name, basis in bases.items()]


def _named_apart(blocks: Sequence[Block]) -> list[Block]:
    result, taken = [], {"intercept"}
    for block in blocks:
        taken.add(name := f"{block.name} ({block.term})" if block.name in taken else block.name)
        result.append(dataclasses.replace(block, name=name))
    return result


def _started(
    blocks: list[Block], inputs: Inputs, values: np.ndarray, features: list[str], priors: Mapping[str, Prior]
) -> list[Block]:
    """With each parameter at the quantile of its prior that least squares likes best, which is where the chains start.

    The parameters are taken one at a time, twice round if there are several.
    """
    rows = thin(len(values), _START_ROWS)
    inputs, values = {name: x[rows] for name, x in inputs.items()}, values[rows]
    grids = {
        (b, k): (priors[one.prior] if isinstance(one.prior, str) else one.prior)._quantiles(_START_CANDIDATES)
        for b, block in enumerate(blocks)
        for k, one in enumerate(block.parameters)
    }
    for (b, k), grid in grids.items():
        blocks[b] = _at(blocks[b], k, np.median(grid))
    for (b, k), grid in list(grids.items()) * min(len(grids), 2):
        own = values[:, np.isin(features, blocks[b].features or features)]
        seen, others = (
            ~np.isnan(own),
            np.column_stack([np.ones(len(rows)), *(one.raw(inputs) for one in blocks if one is not blocks[b])]),
        )
        others /= np.maximum(np.abs(others).max(axis=0), np.finfo(float).tiny)
        residual, projector = np.zeros_like(own), np.linalg.pinv(others)
        for j, mask in enumerate(seen.T):
            residual[mask, j] = own[mask, j] - others[mask] @ np.linalg.lstsq(others[mask], own[mask, j])[0]
        misfits = []
        for value in grid:
            x = _at(blocks[b], k, value).raw(inputs)
            x = np.linalg.qr(x - others @ (projector @ x))[0]
            misfits.append(np.log(((residual - x @ (x.T @ residual)) ** 2).sum(axis=0) + 1e-12).sum())
        blocks[b] = _at(blocks[b], k, grid[np.argmin(misfits)])
    return blocks


def _at(block: Block, k: int, value: float) -> Block:
    parameters = list(block.parameters)
    parameters[k] = dataclasses.replace(parameters[k], start=float(value))
    return dataclasses.replace(block, parameters=parameters)

"""What `score --state` does: judge the rows of a table that earlier runs have not, with no project around it."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_shm._columns import column
from bayes_shm._errors import InputError
from bayes_shm._messages import joined
from bayes_shm.io._notices import leniently, warning_about
from bayes_shm.io._reading import Reading
from bayes_shm.io._store import locked
from bayes_shm.io.time._order import in_time_order
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.monitoring.resuming._criteria import Criteria
from bayes_shm.monitoring.resuming._marks import numbers_of, places_of
from bayes_shm.monitoring.resuming._resume import resume
from bayes_shm.monitoring.resuming._screening import remarks, screen, sound_cells, together, with_both_passes
from bayes_shm.monitoring.resuming._state import State
from bayes_shm.project._answers import Answer, of_fresh_rows
from bayes_shm.project._outputs import check_output
from bayes_shm.project._tables import in_order_written, load_for, select_rows
from bayes_shm.project._where import members_passing


@contextlib.contextmanager
def carried_on(
    fit: MonitoredFit,
    table: Path,
    reading: Reading,
    time: str | None,
    path: Path,
    criteria: Criteria,
    span: Mapping[str, str | None],
    where: Sequence[str] | None,
) -> Iterator[Answer]:
    """The answer on the fresh rows among those that `span` and `where` choose.

    The state in `path` is locked meanwhile. It is saved only after the block has reported the answer, so a run that
    fails or is killed is simply made again.
    """
    check_output(path, announce=False)
    State.load(path, fit)  # no lock is left beside a file that is not a state
    with locked(path.with_name(f"{path.name}.lock"), f"Another run is using {path}"):
        state, roles = State.load(path, fit), fit.columns
        with leniently():
            whole = load_for([fit], table, reading.replace(keep_order=True), time)
        places_of(fit, whole)  # refuses times of another kind than the fit's
        whole = in_order_written(whole, roles["time"], keep=reading.keep_order)
        if not reading.keep_order:  # the rows are numbered as every other command numbers them
            with warning_about(str(table)):
                ordered = in_time_order(whole.assign(_row=whole.index), roles["time"], is_zoned=bool(reading.timezone))
            whole = whole.set_axis(pd.Index(ordered["_row"]).get_indexer(whole.index) + 1).rename_axis("row")
        whole, cells = sound_cells(whole, roles, numbers_of(fit), reading.decimal)
        if state.recent is not None:
            whole = with_both_passes(whole, state.recent, roles, roles["features"], reading.timezone)
        screened = screen(whole, roles, fit, state, new_group=criteria.new_group)
        if screened.state.alone != state.alone and not state.unlisted:
            # This is noted at once, since the run may have nothing else to judge.
            dataclasses.replace(state, alone=screened.state.alone).save(path, fit)
        notes, blind, state = remarks(together([screened.faults, cells]), screened.state)
        if screened.rows.empty:
            raise InputError(joined(" ", ["No row can be judged.", *blind, *notes]))
        chosen = select_rows(screened.rows, roles["time"], **span)
        data = select_rows(chosen, roles["time"], where=where)
        state = state.starting(fit, screened.rows, chosen)
        data = state.since_start(fit, data).sort_values(roles["time"], kind="stable")
        told: dict[str, Any] = {
            "notes": notes,
            "blind": blind,
            "members": members_passing(fit, where),
            "units": whole.attrs.get("units"),
        }
        outcome = resume(fit, data, state, criteria, **told) if len(data) else None
        if outcome is None or outcome.fresh.empty:
            stopped = f"No row is newer than {column(chosen, roles['time']).max()}, which was judged before."
            raise InputError(joined(" ", [stopped, "Has the logger stopped?", *blind, *notes]))
        yield of_fresh_rows(fit, data.loc[outcome.fresh], outcome.verdict)
        outcome.state.save(path, fit)

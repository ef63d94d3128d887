"""One model fitted separately to each structure of a fleet."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._columns import Table, as_frame, labels
from bayes_shm._errors import InputError, warn
from bayes_shm._messages import message_of, option
from bayes_shm._parallel import map_tasks, warnings_named
from bayes_shm.models._fit import Fit
from bayes_shm.models._spec import Spec


def fit_each(
    spec: Spec,
    data: Table | Mapping[str, Table],
    *,
    by: str | None = None,
    workers: int | None = None,
    client: Any = None,
    progressbar: bool = True,
    random_seed: int | None = None,
    **arguments: Any,
) -> dict[str, Fit]:
    """Fit a specification to each structure on its own, with nothing shared between them.

    To let structures learn from each other, fit one model with `group=` instead.

    Parameters
    ----------
    spec
        The model.
    data
        One table with the structures named in the column `by`, or a table for each name.
    by
        That column.
    workers, client, progressbar
        As for `extract`.
    random_seed
        Given to every fit, so each equals the one that `spec.fit` gives with that seed, wherever it runs.
    **arguments
        The other arguments of `spec.fit`, such as `features` and `draws`.

    Returns
    -------
    dict
        The fits by name. A structure whose rows cannot be fitted is left out, with a warning that says why.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> fleet = {name: bs.simulate.monitoring_table(100, random_seed=seed) for seed, name in enumerate("AB")}
    >>> spec = bs.load_spec("baseline-linear-exact")
    >>> fits = bs.batch.fit_each(spec, fleet, features=["f1"], conditions=["temp"], workers=1, progressbar=False)
    >>> {name: len(fit.data) for name, fit in fits.items()}
    {'A': 100, 'B': 100}
    """
    tables = _split(data, by)
    seed = int(np.random.default_rng().integers(2**31)) if random_seed is None else random_seed
    arguments = {"cores": 1} | arguments | {"random_seed": seed, "progressbar": False}
    fit_one = functools.partial(_fit_one, spec, arguments)
    done = map_tasks(
        fit_one, tables.items(), workers=workers, client=client, progressbar=progressbar, description="Fits"
    )
    failures = {name: result for name, result in zip(tables, done, strict=True) if isinstance(result, InputError)}
    if len(failures) == len(tables):
        raise next(iter(failures.values()))
    for name, error in failures.items():
        warn(f"{name!r} could not be fitted and is left out. " + message_of(error))
    return {name: result for name, result in zip(tables, done, strict=True) if not isinstance(result, InputError)}


def _split(data: Table | Mapping[str, Table], by: str | None) -> dict[str, pd.DataFrame]:
    if by is not None:
        frame = as_frame(data)  # type: ignore[arg-type]
        return {str(name): rows for name, rows in frame.groupby(labels(frame, by), sort=False)}
    if not isinstance(data, dict) or not data:
        raise InputError(
            "Name the column that tells the structures apart with " + option("by") + ", or give a dictionary of tables."
        )
    return {name: as_frame(table, f"data[{name!r}]") for name, table in data.items()}


def _fit_one(spec: Spec, arguments: dict[str, Any], task: tuple[str, pd.DataFrame]) -> Fit | InputError:
    name, rows = task
    try:
        with warnings_named(repr(name)):
            return spec.fit(rows, **arguments)
    except InputError as error:
        return error

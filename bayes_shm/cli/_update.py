"""`bayes-shm update`: a fit that has also seen later healthy records."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_shm._errors import InputError
from bayes_shm.cli import _arguments as shared


def update(
    fit: shared.SavedFit,
    table: shared.Table,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The new fit; by default FIT-updated.nc.")
    ] = None,
    intervention: shared.Intervention = None,
    time: shared.Time = None,
    where: shared.Where = None,
    since: shared.Since = None,
    until: shared.Until = None,
    last: shared.Last = None,
    rows: shared.Rows = None,
    read: shared.Read = None,
    draws: shared.Draws = None,
    tune: shared.Tune = None,
    chains: shared.Chains = None,
    target_accept: shared.TargetAccept = None,
    random_seed: shared.RandomSeed = None,
) -> None:
    """Add healthy records to those that a fit was trained on, and save the new fit."""
    from bayes_shm.models._loading import load
    from bayes_shm.models.baseline import BaselineFit
    from bayes_shm.project._outputs import check_output
    from bayes_shm.project._tables import load_for, select_rows

    output = output or fit.with_name(f"{fit.stem}-updated.nc")
    check_output(output, fit, table)
    fitted = load(fit)
    if not isinstance(fitted, BaselineFit):
        raise InputError(f"Only a Baseline can be updated, and {fit} is a {type(fitted.spec).__name__}. Fit it again.")
    data = load_for([fitted], table, shared.parse_reading(read), time)
    data = select_rows(data, fitted.columns.get("time"), rows=rows, since=since, until=until, last=last, where=where)
    sampling = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    given: dict[str, Any] = {
        name: value for name, value in (sampling | {"random_seed": random_seed}).items() if value is not None
    }
    interventions = shared.parse_moments(intervention, "--intervention")
    updated = fitted.update(data, interventions=interventions, progressbar=shared.is_watched(), **given)
    updated.save(output)
    print(updated)
    shared.say(f"Saved {output}. A state belongs to one fit, so give this one a new --state.")

"""`bayes-shm fit`, `compare` and `models`."""

import inspect
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_shm._errors import InputError, listing
from bayes_shm.cli import _arguments as shared
from bayes_shm.cli._arguments import is_watched, say

if TYPE_CHECKING:
    import pandas as pd

    from bayes_shm.models._fit import Fit

_LISTS = ("conditions", "inputs", "features")  # the roles of several columns; a pattern passes over earlier ones
# The flags that are not named after the argument of `fit`.
_FLAGS = {"output": "response", "errors": "standard-errors", "interventions": "intervention"}


def _column(meaning: str) -> Any:
    return typer.Option(metavar="COLUMN", help=meaning)


def _columns(meaning: str) -> Any:
    return typer.Option(metavar="COLUMNS", help=f"{meaning}, parted by commas; 'f*' is a pattern.")


def fit(
    table: shared.Table,
    output: Annotated[Path, typer.Option("--output", "-o", help="A file; with --each, a folder.")] = Path("fit.nc"),
    model: Annotated[
        str | None, typer.Option("--model", "-m", help="A name from `models`, or a TOML file; by default a Baseline.")
    ] = None,
    features: Annotated[list[str] | None, _columns("What damage would change")] = None,
    conditions: Annotated[list[str] | None, _columns("Weather and operation")] = None,
    time: Annotated[str | None, _column("The time; by default the column of dates.")] = None,
    group: Annotated[str | None, _column("The structure or specimen, for a model that pools them.")] = None,
    standard_errors: Annotated[
        bool, typer.Option("--standard-errors", help="Take the column f1_se as the standard errors of f1, and so on.")
    ] = False,
    severity: Annotated[str | None, _column("For Severity: the known severity.")] = None,
    simulated: Annotated[str | None, _column("For Severity: true in the simulated rows.")] = None,
    size: Annotated[str | None, _column("For POD and Degradation: the flaw's size.")] = None,
    load: Annotated[str | None, _column("For Degradation: the stress range.")] = None,
    error: Annotated[str | None, _column("For Degradation: the standard error of the size.")] = None,
    stress: Annotated[str | None, _column("For SNCurve: the stress range.")] = None,
    cycles: Annotated[str | None, _column("For SNCurve: the cycles at which the test ended.")] = None,
    runout: Annotated[str | None, _column("For SNCurve: 1 where the specimen had not failed.")] = None,
    hit: Annotated[str | None, _column("For HitMissPOD: 1 for a find, 0 for a miss.")] = None,
    signal: Annotated[str | None, _column("For SignalPOD: the signal.")] = None,
    flaw: Annotated[str | None, _column("For POD: the flaw, if each was read several times.")] = None,
    order: Annotated[str | None, _column("For POD: the order of the readings, if errors carry over.")] = None,
    inputs: Annotated[list[str] | None, _columns("For PCKriging: the inputs")] = None,
    response: Annotated[str | None, _column("For PCKriging: the output.")] = None,
    each: Annotated[str | None, _column("Fit each structure named in this column separately.")] = None,
    intervention: shared.Intervention = None,
    where: shared.Where = None,
    since: shared.Since = None,
    until: shared.Until = None,
    rows: shared.Rows = None,
    read: shared.Read = None,
    draws: shared.Draws = None,
    tune: shared.Tune = None,
    chains: shared.Chains = None,
    target_accept: shared.TargetAccept = None,
    random_seed: shared.RandomSeed = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Fit a model to a table, and save it."""
    from bayes_shm.project._outputs import check_output
    from bayes_shm.project._tables import load_table, match_columns, select_rows, split_names

    spec = _load_spec(model)
    given = {"time": time, "group": group, "severity": severity, "size": size, "hit": hit, "signal": signal}
    given |= {"flaw": flaw, "order": order, "output": response, "load": load, "error": error, "simulated": simulated}
    given |= {"stress": stress, "cycles": cycles, "runout": runout}
    lists = dict(zip(_LISTS, map(split_names, (conditions, inputs, features)), strict=True))
    others = {"errors": standard_errors, "interventions": intervention}
    _check_roles(spec, [role for role, value in (given | lists | others).items() if value])
    if each is None:
        check_output(output, table)
    reading = shared.parse_reading(read)
    data = load_table(table, reading, [name for name in (*given.values(), each) if name], time)
    if time is None and "time" in inspect.signature(spec.fit).parameters:
        given["time"] = reading.time
    roles = _resolve_roles(spec, data, {role: name for role, name in given.items() if name}, lists, each)
    if standard_errors:
        roles["errors"] = {name: match_columns([f"{name}_se"], data)[0] for name in roles["features"]}
    if intervention:
        roles["interventions"] = shared.parse_moments(intervention, "--intervention")
    data = select_rows(data, roles.get("time"), rows=rows, since=since, until=until, where=where)
    sampling = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    arguments: dict[str, Any] = roles | {name: value for name, value in sampling.items() if value is not None}
    arguments |= {"random_seed": random_seed, "progressbar": is_watched()}
    if each is None:
        fitted = spec.fit(data, **arguments)
        fitted.save(output)
        print(fitted)
        say(f"Saved {output}.")
        return
    from bayes_shm.batch._fleet import fit_each

    folder = output.with_suffix("") if output.suffix == ".nc" else output
    folder.mkdir(exist_ok=True)
    by = match_columns([each], data)[0]
    _save_each(fit_each(spec, data, by=by, workers=workers, client=scheduler, **arguments), folder)


def _load_spec(model: str | None) -> Any:
    from bayes_shm.models._loading import load_spec
    from bayes_shm.models.baseline import Baseline

    return Baseline() if model is None else load_spec(model)


def _check_roles(spec: Any, roles: list[str]) -> None:
    """Refuse column options that this model does not take, and ask for those that it needs."""
    name, parameters = type(spec).__name__, list(inspect.signature(spec.fit).parameters.values())[1:]
    taken = {one.name: one.default is one.empty for one in parameters if one.kind is not one.VAR_KEYWORD}
    if name == "DesignCurve":
        raise InputError("A design curve needs no fit. Give its name to `bayes-shm fatigue`.")
    if not {"features", "size", "inputs", "stress"} & set(taken):
        raise InputError(f"{name} takes more than one table's columns, so it is fitted from Python.")

    def flags(names: list[str]) -> str:
        return " and ".join(f"--{_FLAGS.get(role, role)}" for role in names)

    if extra := [role for role in roles if role not in taken]:
        raise InputError(f"{name} takes no {flags(extra)}. Leave that out, or choose another --model.")
    if lacking := [role for role, required in taken.items() if required and role not in roles]:
        raise InputError(f"{name} needs {flags(lacking)}, to say which columns to use.")


def _resolve_roles(
    spec: Any, data: "pd.DataFrame", singles: dict[str, str], lists: dict[str, list[str]], each: str | None
) -> dict[str, Any]:
    """The column arguments of `spec.fit`. The time is found, if the model takes one and none is given."""
    from bayes_shm.io._cleaning import time_column
    from bayes_shm.io._reading import Reading
    from bayes_shm.project._tables import match_columns

    accepted = inspect.signature(spec.fit).parameters
    roles: dict[str, Any] = {role: match_columns([name], data)[0] for role, name in singles.items()}
    if "time" in accepted and "time" not in roles and (time := time_column(data, Reading())):
        roles["time"] = time
    taken = [*roles.values(), *filter(None, [each])]
    for role, names in lists.items():
        if names:
            roles[role] = match_columns(names, data, taken)
            taken += roles[role]
    return roles


def _save_each(fits: dict[str, "Fit"], folder: Path) -> None:
    from bayes_shm.project._outputs import check_output

    paths = {name: folder / f"{re.sub(r'[^\w-]+', '_', name)}.nc" for name in fits}
    if len({path.name.casefold() for path in paths.values()}) < len(paths):
        raise InputError(f"Some of {listing(fits)} would share a file name. Make them differ in letters or digits.")
    for name, fitted in fits.items():
        check_output(paths[name])
        fitted.save(paths[name])
        print(f"{paths[name]}: {len(fitted.data)} rows, {fitted.diagnostics}")


def compare(
    fits: Annotated[list[Path], typer.Argument(metavar="FIT...", help="Two or more saved fits of the same rows.")],
    by: Annotated[
        str, typer.Option(help="What is held out: record, time, group, or forward for later rows.")
    ] = "record",
    folds: Annotated[int | None, typer.Option(help="The number of refits of each model.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Also write a .csv or .json file.")] = None,
    workers: Annotated[int, typer.Option(help="Local processes for the refits.")] = 1,
    scheduler: shared.Scheduler = None,
) -> None:
    """Rank fits by how well they predict rows that they did not see."""
    from bayes_shm.models._compare import compare as compare_fits
    from bayes_shm.models._loading import load
    from bayes_shm.project._outputs import check_output, output_format, write_table

    fits = shared.expanded(fits)
    if len(set(fits)) < 2:
        raise InputError("compare needs two or more different fits.")
    if output is not None:
        output_format(output)
        check_output(output, *fits)
    distinct = len({path.stem for path in fits}) == len(fits)
    loaded = {path.stem if distinct else str(path): load(path) for path in fits}
    ranking = compare_fits(loaded, by=by, folds=folds, workers=workers, client=scheduler, progressbar=is_watched())  # type: ignore[arg-type]
    print(ranking.to_string(float_format="%.2f"))
    if output is not None:
        write_table(ranking.rename_axis("model").reset_index(), output, output_format(output))


def models(name: Annotated[str | None, typer.Argument(help="Print this model as TOML, to edit.")] = None) -> None:
    """List the catalogue of ready models."""
    from bayes_shm.models._loading import catalogue, load_spec

    if name is not None:
        print(load_spec(name).to_toml(), end="")
        return
    entries = catalogue()
    for entry, description in entries.items():
        print(f"{entry:{max(map(len, entries))}}  {description}")

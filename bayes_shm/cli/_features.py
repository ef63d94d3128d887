"""`bayes-shm features`: from a folder of recordings to a table."""

from pathlib import Path
from typing import Annotated

import typer

from bayes_shm._errors import InputError
from bayes_shm.cli._arguments import Read, Scheduler, Workers, check_output, parse_pairs, parse_reading, say


def features(
    files: Annotated[list[Path], typer.Argument(metavar="FOLDER", help="A folder of recordings, or some files.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="A .csv or .parquet file.")] = Path("features.csv"),
    feature_set: Annotated[
        str,
        typer.Option(
            "--set", help="'standard', 'modes' for tracked frequencies, a TOML file, or a file from --save-set."
        ),
    ] = "standard",
    identify: Annotated[
        list[str] | None,
        typer.Option(metavar="OPTION=VALUE", help="For modes: an option such as max_frequency=15. May be repeated."),
    ] = None,
    learn_until: Annotated[
        str | None, typer.Option(metavar="DATE", help="Learn the modes or references from the records before this.")
    ] = None,
    save_set: Annotated[Path | None, typer.Option(help="Keep what was learnt in this file, for --set.")] = None,
    conditions: Annotated[
        list[Path] | None, typer.Option(help="A log of weather or operation to join by time. May be repeated.")
    ] = None,
    tolerance: Annotated[str, typer.Option(help="How far in time a logged condition may be from a record.")] = "1h",
    pattern: Annotated[str | None, typer.Option(help="Which files to take, such as '*.tdms'.")] = None,
    name_format: Annotated[str | None, typer.Option(help="A strptime format for start times in file names.")] = None,
    read: Read = None,
    read_conditions: Annotated[
        list[str] | None, typer.Option(metavar="OPTION=VALUE", help="As --read, for the logs of conditions.")
    ] = None,
    cache: Annotated[Path | None, typer.Option(help="Where finished work is kept; by default OUTPUT.cache.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Turn recordings into a table of features, resuming earlier work."""
    from bayes_shm.cli._archive import Archive, list_files, load_conditions
    from bayes_shm.cli._tables import failures_beside, output_format, reading_hint, write_table
    from bayes_shm.features._join import join_conditions

    kind, logs = output_format(output), conditions or []
    warned = output.with_name(f"{output.stem}.warnings.csv")
    written = [output, failures_beside(output), warned, *filter(None, [save_set])]
    for path in filter(None, [output, save_set]):
        check_output(path, *files, *logs, Path(feature_set))
    logged = load_conditions(logs, read_conditions, tolerance)
    settings = [Path(name) for name in (feature_set, *(read or ()), *(read_conditions or ()), *(identify or ()))]
    archive = Archive(
        files=list_files(files, pattern, [*logs, *written, *settings]),
        reading=parse_reading(read),
        name_format=name_format,
        cache=cache or output.with_name(f"{output.name}.cache"),
        workers=workers,
        client=scheduler,
    )
    with reading_hint():
        table, result = archive.table(feature_set, parse_pairs(identify, "--identify"), learn_until, save_set)
    if logged and "time" not in table:
        raise InputError("The recordings give no start times by which to join the conditions. Give --name-format.")
    write_table(join_conditions(table, logged, tolerance=tolerance, time="time") if logged else table, output, kind)
    say(f"Wrote {len(table)} rows to {output}: {result.processed} files processed and {result.reused} reused.")
    if result.notes.empty:
        warned.unlink(missing_ok=True)
    else:
        write_table(result.notes, warned, "csv")
        say(f"{result.notes['file'].nunique()} file(s) drew warnings or were passed over; {warned} lists them.")
    if result.failures.empty:
        failures_beside(output).unlink(missing_ok=True)
    else:
        write_table(result.failures, failures_beside(output), "csv")
        say(f"{len(result.failures)} file(s) failed; {failures_beside(output)} gives the reasons.")

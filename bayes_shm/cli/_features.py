"""`bayes-shm features`: from a folder of recordings to a table."""

from pathlib import Path
from typing import Annotated

import typer

from bayes_shm.cli._arguments import Read, Scheduler, Workers, expanded, is_watched, parse_pairs, parse_reading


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
    time: Annotated[str | None, typer.Option(metavar="COLUMN", help="The clock in each recording.")] = None,
    read: Read = None,
    read_conditions: Annotated[
        list[str] | None, typer.Option(metavar="OPTION=VALUE", help="As --read, for the logs of conditions.")
    ] = None,
    cache: Annotated[Path | None, typer.Option(help="Where finished work is kept; by default OUTPUT.cache.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Turn recordings into a table of features, resuming earlier work."""
    from bayes_shm.project._extraction import Extraction
    from bayes_shm.project._tables import with_time

    Extraction(
        files=expanded(files),
        feature_set=feature_set,
        identification=parse_pairs(identify, "--identify"),
        learn_until=learn_until,
        save_set=save_set,
        logs=conditions or [],
        log_reading=parse_reading(read_conditions, "--read-conditions"),
        tolerance=tolerance,
        pattern=pattern,
        name_format=name_format,
        reading=with_time(parse_reading(read), time),
        cache=cache,
        workers=workers,
        scheduler=scheduler,
        others=[Path(name) for name in (*(read or ()), *(read_conditions or ()), *(identify or ()))],
    ).write(output, progressbar=is_watched())

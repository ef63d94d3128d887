"""The options that several subcommands share, and what they print."""

import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_shm._errors import InputError
from bayes_shm.cli._wording import reword

if TYPE_CHECKING:
    from bayes_shm.io._reading import Reading

ERROR = 1
ALARM = 3
CANNOT_TELL = 4

Table = Annotated[Path, typer.Argument(help="A table with a row for each record, in any format that can be read.")]
SavedFit = Annotated[Path, typer.Argument(metavar="FIT", help="A file written by `fit`.")]
Read = Annotated[
    list[str] | None,
    typer.Option(
        metavar="OPTION=VALUE",
        help="A reading option, such as dayfirst=true, or a TOML file of them. May be repeated.",
    ),
]
Since = Annotated[str | None, typer.Option(metavar="DATE", help="Take the rows from this time on.")]
Until = Annotated[str | None, typer.Option(metavar="DATE", help="Take the rows before this time.")]
Last = Annotated[str | None, typer.Option(metavar="SPAN", help="Take the end of the table, such as 24h or 7D.")]
Rows = Annotated[str | None, typer.Option(metavar="FIRST-LAST", help="Take these rows, counted from 1: 1-500, 501-.")]
Where = Annotated[
    list[str] | None,
    typer.Option(metavar="TEST", help="Take the rows that pass, such as 'power > 0'. May be repeated."),
]
Time = Annotated[str | None, typer.Option(metavar="COLUMN", help="The time, if the fit knows it by another name.")]
MinChange = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[FEATURE=]AMOUNT", help="The least change that matters, in the feature's unit. May be repeated."
    ),
]
Repair = Annotated[
    list[str] | None,
    typer.Option(metavar="[STRUCTURE=]DATE", help="A repair, after which the monitor starts afresh. May be repeated."),
]
Sensor = Annotated[
    list[str] | None,
    typer.Option(
        metavar="SENSOR=FEATURES", help="The features that a sensor feeds, as in deck=f1,f2. May be repeated."
    ),
]
Intervention = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[STRUCTURE=]DATE", help="Allow other levels from then on, as after a retrofit. May be repeated."
    ),
]
Draws = Annotated[int | None, typer.Option(help="Draws in each chain.")]
Tune = Annotated[int | None, typer.Option(help="Tuning draws in each chain.")]
Chains = Annotated[int | None, typer.Option(help="The number of chains.")]
TargetAccept = Annotated[float | None, typer.Option(help="Raise it towards 1 to remove divergences.")]
RandomSeed = Annotated[int | None, typer.Option("--random-seed", "--seed", help="Makes it repeatable.")]
FalseAlarmRate = Annotated[float, typer.Option(help="The share of healthy records that may exceed the limit.")]
AlarmProbability = Annotated[float, typer.Option(help="The probability of a lasting change that raises the alarm.")]
NewGroup = Annotated[bool, typer.Option("--new-group", help="Allow groups that training did not see.")]
Workers = Annotated[int | None, typer.Option(help="Local processes; by default one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")]


def say(message: str) -> None:
    """Tell the user something on standard error, which leaves standard output for results."""
    print(reword(message), file=sys.stderr)


def exit_with(status: str) -> None:
    """End the command with the exit status of a verdict that calls for a look."""
    code = {"changed": ALARM, "unusual": ALARM, "exceeded": ALARM, "cannot_tell": CANNOT_TELL}.get(status)
    if code is not None:
        raise typer.Exit(code)


def is_watched() -> bool:
    """Whether anyone would see a progress bar."""
    return sys.stderr.isatty()


def parse_pairs(pairs: list[str] | None, option: str) -> dict[str, Any]:
    """`name=value` pairs, with values read as in TOML or else as text, and the contents of any TOML files."""
    from bayes_shm._options import read_toml

    values: dict[str, Any] = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if equals:
            values[name.strip().replace("-", "_")] = parse_value(text)
        elif pair.lower().endswith(".toml"):
            values |= read_toml(pair)
        else:
            raise InputError(f"{option} takes NAME=VALUE or a TOML file, not {pair!r}.")
    return values


def parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text.lower() if text in ('True', 'False') else text}")["value"]
    except tomllib.TOMLDecodeError:
        return "\t" if text == r"\t" else text


def parse_reading(pairs: list[str] | None, option: str = "--read") -> "Reading":
    return as_reading(parse_pairs(pairs, option))


def as_reading(options: Mapping[str, Any]) -> "Reading":
    from bayes_shm.io._reading import Reading

    values = dict(options)
    for name in ("columns", "channels", "variables"):
        if isinstance(values.get(name), str):
            values[name] = split_names([values[name]])
    return Reading.from_plain(values)


def split_names(values: list[str] | None) -> list[str]:
    """The names in options that may be repeated, or hold several parted by commas."""
    return [name.strip() for value in values or () for name in value.split(",") if name.strip()]


def check_output(output: Path, *inputs: Path | None, announce: bool = True) -> None:
    """Before any long work, refuse an output that cannot be written or would replace an input."""
    if not output.parent.is_dir():
        raise InputError(f"Cannot write {output}: the folder {output.parent} does not exist. Create it first.")
    if output.is_dir():
        raise InputError(f"Cannot write {output}: it is a folder. Give a file name.")
    if output.exists():
        if any(path is not None and path.exists() and output.samefile(path) for path in inputs):
            raise InputError(f"The output {output} is also an input. Choose another name.")
        if announce:
            say(f"{output} exists, and will be replaced.")

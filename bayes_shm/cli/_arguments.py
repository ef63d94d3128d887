"""The options that several subcommands share, and what they print."""

import glob
import sys
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_shm._errors import InputError
from bayes_shm._messages import worded

if TYPE_CHECKING:
    from bayes_shm.io._reading import Reading

# The exit statuses of docs/command-line.md; 2 is the argument parser's own.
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
    print(worded(message), file=sys.stderr)


def say_error(error: BaseException) -> None:
    named = isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}."
    say(f"Error: {named or str(error) or 'There is not enough memory.'}")


def expanded(paths: list[Path]) -> list[Path]:
    """File names with their patterns expanded, which the shells of Windows leave to the program."""
    matches = ([] if path.exists() else sorted(glob.glob(str(path.expanduser()))) for path in paths)  # noqa: PTH207
    return [Path(one) for path, found in zip(paths, matches, strict=True) for one in found or [str(path)]]


def emit(content: bytes, output: Path | None) -> None:
    """Write a result to its file, or else to standard output."""
    from bayes_shm.io._store import write_bytes

    if output is not None:
        write_bytes(output, content)
        return
    sys.stdout.flush()
    sys.stdout.buffer.write(content)
    sys.stdout.buffer.flush()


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
    from bayes_shm.project._tables import as_reading

    return as_reading(parse_pairs(pairs, option))


def parse_declared(
    min_change: list[str] | None, repairs: list[str] | None, sensors: list[str] | None
) -> dict[str, Any]:
    """The flags that are told to the monitor, as its arguments."""
    return {
        "min_change": _amounts(min_change),
        "repairs": parse_moments(repairs, "--repair"),
        "sensors": _sensors(sensors),
    }


def _amounts(texts: list[str] | None) -> float | dict[str, float] | None:
    amounts: dict[str, float] = {}
    for text in texts or ():
        name, _, number = (part.strip() for part in text.rpartition("="))
        if name in amounts or (amounts and "" in (name, *amounts)):
            raise InputError("--min-change takes one amount for all features, or one FEATURE=AMOUNT for each.")
        try:
            amounts[name] = float(number)
        except ValueError as error:
            raise InputError(f"--min-change takes an amount such as '0.02' or 'f1=0.02', not {text!r}.") from error
    return amounts.get("", amounts or None)


def _sensors(texts: list[str] | None) -> dict[str, list[str]] | None:
    from bayes_shm.project._tables import split_names

    sensors: dict[str, list[str]] = {}
    for text in texts or ():
        name, _, features = text.partition("=")
        if not name.strip() or not split_names([features]):
            raise InputError(f"--sensor takes a sensor and the features it feeds, as in 'deck=f1,f2', not {text!r}.")
        sensors.setdefault(name.strip(), []).extend(split_names([features]))
    return sensors or None


def parse_moments(texts: list[str] | None, flag: str) -> list[dict[str, Any]] | None:
    """Times as `TIME`, `STRUCTURE=TIME` or an inline TOML table."""
    from bayes_shm.project._tables import moments

    entries = []
    for text in texts or ():
        group, _, time = (part.strip() for part in text.rpartition("="))
        whole = parse_value(text)
        entries.append(whole if isinstance(whole, dict) else {"time": parse_value(time), "group": group or None})
    return moments(entries, flag)


def parse_units(pairs: list[str] | None) -> dict[str, str]:
    units = {}
    for pair in pairs or ():
        name, equals, unit = (part.strip() for part in pair.rpartition("="))
        if not name or not equals:
            raise InputError(f"--unit takes a feature and its unit, as in 'f1=Hz', not {pair!r}.")
        units[name] = unit
    return units

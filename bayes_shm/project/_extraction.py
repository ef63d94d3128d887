"""One pass over a logger's folder: the table of features, with the files that failed or drew warnings beside it."""

import dataclasses
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_shm._errors import InputError, inform
from bayes_shm._messages import mention, worded
from bayes_shm.features._join import join_conditions
from bayes_shm.io._reading import Reading
from bayes_shm.project._outputs import check_output, output_format, write_table
from bayes_shm.project._recordings import Archive, list_files, load_conditions
from bayes_shm.project._tables import failures_beside
from bayes_shm.project._vocabulary import speaking


@dataclasses.dataclass(frozen=True)
class Extraction:
    """The options of `features`. `others` are files that are no recordings, though they may lie among them."""

    files: list[Path]
    feature_set: str
    identification: dict[str, Any]
    learn_until: str | None
    save_set: Path | None
    logs: list[Path]
    log_reading: Reading
    tolerance: str
    pattern: str | None
    name_format: str | None
    reading: Reading
    cache: Path | None
    workers: int | None
    scheduler: str | None
    others: list[Path]

    @speaking(step="features")
    def write(self, output: Path, *, announce: bool = True, progressbar: bool = False) -> None:
        kind, failed = output_format(output), failures_beside(output)
        warned = output.with_name(f"{output.stem}.warnings.csv")
        inputs, outputs = [*self.logs, Path(self.feature_set)], [output, *filter(None, [self.save_set])]
        for path in outputs:
            check_output(path, *self.files, *inputs, announce=announce)
        logged = load_conditions(self.logs, self.log_reading, self.tolerance)
        archive = Archive(
            files=list_files(self.files, self.pattern, [*inputs, *outputs, failed, warned, *self.others]),
            reading=self.reading,
            name_format=self.name_format,
            cache=self.cache or output.with_name(f"{output.name}.cache"),
            workers=self.workers,
            client=self.scheduler,
            progressbar=progressbar,
        )
        table, result = archive.table(self.feature_set, self.identification, self.learn_until, self.save_set)
        if logged and "time" not in table:
            raise InputError(
                "The recordings give no start times by which to join the conditions. Give "
                + mention("name_format")
                + "."
            )
        if logged:
            table = join_conditions(table, logged, tolerance=self.tolerance, time="time")
        write_table(table, output, kind)
        inform(f"Wrote {len(table)} rows to {output}: {result.processed} files processed and {result.reused} reused.")
        if _listed(result.notes, warned):
            inform(f"{result.notes['file'].nunique()} file(s) drew warnings or were passed over; {warned} lists them.")
        if _listed(result.failures, failed):
            inform(f"{len(result.failures)} file(s) failed; {failed} gives the reasons.")


def _listed(messages: pd.DataFrame, path: Path) -> bool:
    """Write the files with what is said of each, in the last column; or remove an earlier list if there are none."""
    if messages.empty:
        path.unlink(missing_ok=True)
    else:
        write_table(messages.assign(**{messages.columns[-1]: messages.iloc[:, -1].map(worded)}), path, "csv")
    return not messages.empty

"""The options that messages mention, as flags."""

import dataclasses
import json
import shlex
from collections.abc import Mapping, Set
from typing import Any

from bayes_shm.project._vocabulary import Vocabulary

# The flags that are not named after the library's argument.
RENAMED = {
    "interventions": "intervention",
    "repairs": "repair",
    "sensors": "sensor",
    "units": "unit",
    "errors": "standard_errors",
}


@dataclasses.dataclass(frozen=True)
class Flags(Vocabulary):
    """`commands` has the flags of each subcommand. Advice may name those of any, but for `features`, whose own do."""

    commands: Mapping[str, Set[str]] = dataclasses.field(default_factory=dict)

    def setting(self, name: str, value: Any = ...) -> str | None:
        flag = "--" + RENAMED.get(name, name).replace("_", "-")
        known = self.commands["features"] if self.step == "features" else set().union(*self.commands.values())
        if flag not in known:
            return None
        if value is False:
            return f"--no-{flag[2:]}"
        return flag if value is ... or value is True else f"{flag} {shlex.quote(_as_typed(value))}"

    def entry(self, table: str, name: str, value: Any) -> str:
        return f"{self.setting(table)} {shlex.quote(f'{name}=' + ('VALUE' if value is ... else _as_typed(value)))}"


def _as_typed(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)

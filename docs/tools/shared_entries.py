"""Give parameters that share one entry of a docstring their own types and defaults in the API reference."""

import re

import griffe

_SHARED = re.compile(r"^(\w+(?:, \w+)+)( : .*)?\n((?: {4}.*(?:\n|$))+)", re.MULTILINE)


class SharedEntries(griffe.Extension):
    """Write such an entry out once for each name, since Griffe would give them all the first one's type and default."""

    def on_instance(self, *, obj: griffe.Object, **kwargs: object) -> None:
        if obj.docstring:
            obj.docstring.value = _SHARED.sub(
                lambda entry: "".join(
                    f"{name}{entry[2] or ''}\n{entry[3].rstrip()}\n" for name in entry[1].split(", ")
                ),
                obj.docstring.value,
            )

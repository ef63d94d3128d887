"""Text that holds more than one table: a header that is written again or changes, and counts of rows below."""

import functools
import re

from bayes_shm.io.text._layout import TextLayout, preamble_key, restates, same_names, split_rows

# What database shells print below a result, as in "(6 rows)", "(8 rows affected)" or "6 rows in set (0.01 sec)".
_ROW_COUNT = rb"(?i:\(?(\d+) (?:rows?|row\(s\)|records?|zeilen?|zeile\(n\)|lignes?|filas?)\b[^\n,;\t|]*)"
_RULE = rb"[-+=| ]*[-=]\+[-+=| ]*"  # the lower edge of a box
_FOOTER = re.compile(
    rb"(?m)^(?:%b\n\s*)?%b[,;\t]*\s*(?:^[A-Za-z][A-Za-z ]*: [^\n,;\t|]*\s*){0,2}\Z|^%b\s*\Z"
    % (_RULE, _ROW_COUNT, _RULE)
)
_BETWEEN_TABLES = re.compile(rb"[\s,;|\"]*|#(?!N/A).*|%b|%b" % (_ROW_COUNT, _RULE))
_FOOTER_BYTES = 1000  # holds the rule under the widest box that a screen shows


def without_footer(data: bytes) -> tuple[bytes, int]:
    """The text without a closing count of rows, and that count; 0 if there is none."""
    found = _FOOTER.search(data, max(len(data) - _FOOTER_BYTES, 1))
    return (data[: found.start()], int(found[1] or 0)) if found else (data, 0)


def sections(data: bytes, layout: TextLayout) -> list[bytes]:
    """The text, cut wherever its header changes. Where the same header comes again, it and its preamble are blanked."""
    names = layout.names or []
    worded = [name for name in names if re.search(r"[^\W\d]", name)]
    if not worded:
        return [data]
    keys = set(map(preamble_key, layout.preamble.split("\n"))) - {"", preamble_key(layout.sample[0].cells[0])}
    cells_of = functools.cache(
        lambda line: next((row.cells for row in split_rows([line.decode()], layout.separator)), [])
    )
    done = 0
    for _ in range(layout.data_line):
        done = data.find(b"\n", done) + 1
    parts: list[list[bytes]] = [[data[:done]]]
    # Searching for one name passes over the lines of numbers far sooner than splitting them would, and most
    # recordings lack even its letters.
    name = worded[0].encode()
    if any(
        max(data.find(letter, done), data.find(letter.upper(), done)) < 0
        for letter in re.findall(b"[a-z]", name.lower())
    ):
        return [data]
    for found in re.compile(re.escape(name) + b".*", re.IGNORECASE).finditer(data, done):
        start, position = data.rfind(b"\n", 0, found.start()) + 1, found.end()
        if not restates(cells := cells_of(data[start:position]), names):
            continue
        while start > done:
            above = data.rfind(b"\n", 0, start - 1) + 1
            if not (_BETWEEN_TABLES.fullmatch(line := data[above : start - 1]) or preamble_key(line.decode()) in keys):
                break
            start = above
        parts[-1].append(data[done:start])
        if same_names(cells, names):
            parts[-1].append(b"\n" * data.count(b"\n", start, position))
        else:
            parts.append([data[start:position]])
            names = cells
        done = position
    return [data] if len(parts[0]) == 1 else [b"".join(part) for part in [*parts[:-1], [*parts[-1], data[done:]]]]

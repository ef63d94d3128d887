"""Put the sections that the benchmarks last saved into the manual, keeping those that were not run again.

The README's table of false alarms and detection is then copied from the results.
"""

import re
from pathlib import Path

from _harness import RESULTS, markdown_table, usual_page

ROOT = Path(__file__).parents[1]
TABLE = re.compile(r"^\|.*\|(?:\n\|.*\|)*", flags=re.MULTILINE)


def cells(line):
    return [cell.strip() for cell in line.split("|")[1:-1]]


def by_model(table):
    """A table's lines, its header among them, grouped by their first cell."""
    groups = {}
    for line in table.splitlines():
        groups.setdefault(cells(line)[0], []).append(line)
    return groups


def with_earlier_models(section, published):
    """The calibration section, with the published rows of the models that were not run again."""
    earlier = {table.splitlines()[0]: table for table in TABLE.findall(published)}

    def merged(match):
        groups = by_model(earlier.pop(match[0].splitlines()[0], "")) | by_model(match[0])
        return "\n".join(line for lines in groups.values() for line in lines)

    section = TABLE.sub(merged, section)
    return "\n\n".join([section.strip(), *earlier.values()])  # a partial run may have no row for a table


def publish(page):
    """Rewrite one page, and return its sections by the name of their script."""
    target = ROOT / "docs" / f"{page}.md"
    head, *published = re.split(r"^(?=## )", target.read_text(encoding="utf-8"), flags=re.MULTILINE)
    sections = {re.search(r"benchmarks/(\w+)\.py", section)[1]: section for section in published}
    for path in sorted(RESULTS.glob("*.md")):
        script, _, named = path.stem.partition(".")
        if (named or usual_page(script)) == page:
            text = path.read_text(encoding="utf-8")
            sections[script] = with_earlier_models(text, sections.get(script, "")) if script == "calibrate" else text
    current = [text for script, text in sections.items() if Path(__file__).with_name(f"{script}.py").exists()]
    target.write_text("\n\n".join(part.strip() for part in [head, *current]) + "\n", encoding="utf-8")
    print(f"Wrote {len(current)} sections to {target}.")
    return sections


def copy_to_readme(section):
    """Replace the README's first table by the baseline's and regression's results on the measured records."""
    header, _, *rows = (cells(line)[:3] for line in TABLE.search(section)[0].splitlines())
    table = "\n".join(markdown_table(header, [row for row in rows if "(simulated)" not in row[0]]))
    readme = ROOT / "README.md"
    readme.write_text(TABLE.sub(lambda _: table, readme.read_text(encoding="utf-8"), count=1), encoding="utf-8")


if __name__ == "__main__":
    copy_to_readme(publish("results")["study_baseline"])
    publish("calibration")
    publish("speed")

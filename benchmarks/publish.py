"""Put the sections that the benchmarks last saved into docs/figures.md, keeping those that were not run again."""

import re
from pathlib import Path

from _harness import RESULTS

PAGE = Path(__file__).parents[1] / "docs" / "figures.md"
KINDS = ("study", "calibrate", "speed")

head, *published = re.split(r"^(?=## )", PAGE.read_text(encoding="utf-8"), flags=re.MULTILINE)
sections = {re.search(r"benchmarks/(\w+)\.py", section)[1]: section for section in published}
sections |= {path.stem: path.read_text(encoding="utf-8") for path in RESULTS.glob("*.md")}
current = [name for name in sections if Path(__file__).with_name(f"{name}.py").exists()]
order = sorted(current, key=lambda name: (KINDS.index(name.split("_")[0]), name))
PAGE.write_text(
    "\n\n".join(part.strip() for part in [head, *(sections[name] for name in order)]) + "\n", encoding="utf-8"
)
print(f"Wrote {len(order)} sections to {PAGE}.")

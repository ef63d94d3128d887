"""Put the sections that the benchmarks last saved into the manual, keeping those that were not run again."""

import re
from pathlib import Path

from _harness import RESULTS, usual_page

DOCS = Path(__file__).parents[1] / "docs"

for page in ("results", "calibration", "speed"):
    target = DOCS / f"{page}.md"
    head, *published = re.split(r"^(?=## )", target.read_text(encoding="utf-8"), flags=re.MULTILINE)
    sections = {re.search(r"benchmarks/(\w+)\.py", section)[1]: section for section in published}
    for path in sorted(RESULTS.glob("*.md")):
        script, _, named = path.stem.partition(".")
        if (named or usual_page(script)) == page:
            sections[script] = path.read_text(encoding="utf-8")
    current = [text for script, text in sections.items() if Path(__file__).with_name(f"{script}.py").exists()]
    target.write_text("\n\n".join(part.strip() for part in [head, *current]) + "\n", encoding="utf-8")
    print(f"Wrote {len(current)} sections to {target}.")

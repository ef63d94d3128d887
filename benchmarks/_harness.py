"""What every benchmark shares: finding the measured data, timing, peak memory and the table of figures."""

import os
import re
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

RESULTS = Path(__file__).parents[1] / "build" / "figures"


def measured_data():
    """The folder of measured data, or an exit that says how to name it."""
    folder = os.environ.get("BAYES_SHM_DATA")
    if not folder:
        sys.exit("Set BAYES_SHM_DATA to the folder of measured data; docs/case-studies.md says where to get it.")
    return Path(folder)


def seconds(call, repeats=1):
    """The shortest wall time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def processor_seconds(call):
    """The processor time of a call, over all its threads, which other work on the machine hardly changes."""
    start = time.process_time()
    call()
    return time.process_time() - start


def added_megabytes(call):
    """The peak memory that a call allocates through Python and NumPy."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def in_fresh_process(code, **environment):
    """Run Python code in a new process; return its wall seconds, peak resident megabytes and output."""
    peak = "\nprint(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code + peak], env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=True
    )
    *lines, kilobytes = done.stdout.splitlines()
    return time.perf_counter() - start, int(kilobytes) * 1024 / 1e6, "\n".join(lines)


def usual_page(script):
    """The page of the manual that takes a script's figures unless it names another."""
    return "speed" if script.startswith("speed") else "calibration"


def markdown_table(header, rows):
    """The lines of a table."""
    return ["| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]]


class Figures:
    """One script's sections of the manual: printed as they are measured, and kept for `publish.py`.

    Every figure is printed. If a section has `headlines`, only the rows that begin with one of them are published.
    Each is a regular expression, matched against the row's cells joined by ", ".
    """

    def __init__(self, script, title, method, page=None, headlines=None):
        self.name, self.pages = Path(script).stem, {}
        self.section(title, method, page, headlines)

    def section(self, title, method, page=None, headlines=None):
        """Begin this script's section of a page: "results", or by default the page of its kind."""
        self.lines = [f"## {title}", "", f"`python benchmarks/{self.name}.py`", "", " ".join(method.split())]
        self.pages[page or usual_page(self.name)] = self.lines
        print(f"\n{title}", flush=True)
        self.headlines, self.in_table = headlines, False

    def is_headline(self, row):
        """Whether a row goes into the manual."""
        text = ", ".join(map(str, row))
        return self.headlines is None or any(re.match(start, text) for start in self.headlines)

    def add(self, quantity, value):
        """Record one figure."""
        print(f"  {quantity}: {value}", flush=True)
        if self.is_headline([quantity, value]):
            if not self.in_table:
                self.lines += ["", *markdown_table(["Quantity", "Measured"], [])]
                self.in_table = True
            self.lines.append(f"| {quantity} | {value} |")

    def table(self, header, rows, publish=True):
        """Record a table with its own columns, or with `publish=False` only print it."""
        rows = list(rows)
        print("\n".join(markdown_table(header, rows)), flush=True)
        if publish and (kept := [row for row in rows if self.is_headline(row)]):
            self.lines += ["", *markdown_table(header, kept)]
            self.in_table = False

    def note(self, text):
        """Record a paragraph between tables."""
        self.lines += ["", " ".join(text.split())]
        self.in_table = False

    def save(self):
        """Keep the sections, as `script.md` for its usual page and `script.page.md` for another."""
        RESULTS.mkdir(parents=True, exist_ok=True)
        for page, lines in self.pages.items():
            stem = self.name if page == usual_page(self.name) else f"{self.name}.{page}"
            (RESULTS / f"{stem}.md").write_text("\n".join(lines) + "\n", encoding="utf-8")

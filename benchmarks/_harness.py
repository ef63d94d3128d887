"""What every benchmark shares: finding the measured data, timing, peak memory and the table of figures."""

import os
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


class Figures:
    """One script's section of docs/figures.md: printed as it is measured, and kept for `publish.py`."""

    def __init__(self, script, title, method):
        self.name = Path(script).stem
        self.lines = [f"## {title}", "", f"`python benchmarks/{self.name}.py`", "", " ".join(method.split())]
        print(f"\n{title}", flush=True)
        self.in_table = False

    def add(self, quantity, value, target="", met=None):
        """Record one figure, with its target and whether the measurement met it."""
        if not self.in_table:
            self.lines += ["", "| Quantity | Measured | Target |", "|---|---|---|"]
            self.in_table = True
        verdict = "" if met is None else " (met)" if met else " (**missed**)"
        self.lines.append(f"| {quantity} | {value} | {target}{verdict} |")
        print(f"  {quantity}: {value}" + (f"   [{target}{verdict}]" if target else ""), flush=True)

    def table(self, header, rows):
        """Record a table with its own columns."""
        lines = ["| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]]
        self.lines += ["", *lines]
        self.in_table = False
        print("\n".join(lines), flush=True)

    def note(self, text):
        """Record a paragraph between tables."""
        self.lines += ["", " ".join(text.split())]
        self.in_table = False

    def save(self):
        """Keep the section."""
        RESULTS.mkdir(parents=True, exist_ok=True)
        (RESULTS / f"{self.name}.md").write_text("\n".join(self.lines) + "\n", encoding="utf-8")

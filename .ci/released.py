"""Programs written against a release keep working: its public API is all still there, and its examples run.

`release` has a folder for each released commit, so this works without git history. Where git has the commit, the folder
is checked against it. It has a copy only of the examples that have changed since: the tests run the rest.
"""

import argparse
import hashlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from api_outline import breaks, outline

COMMITS = ("5b03bf1", "1a2b658")
ROOT = Path(__file__).resolve().parents[1]
RECORD = "Run `make released ARGS=--record` in a clone with full history, and commit .ci/release."
# Meant: these were off by default, and are now decided from the data. The released values are still accepted.
_MEANT = {f"Baseline.__init__({name}): Parameter default was changed" for name in ("lags", "season", "drift")}
_LONGEST_RUN = 900  # seconds


def digest(path):
    return hashlib.sha256(path.read_text(encoding="utf-8").encode()).hexdigest() if path.exists() else None


def files_from_git(root, commit):
    """The files that the commit's folder should hold, by name; None if git does not have the commit."""
    try:
        archive = subprocess.run(["git", "archive", commit, "bayes_shm", "examples"], cwd=root, capture_output=True)
    except FileNotFoundError:
        return None
    if archive.returncode:
        return None
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder, filter="data")
        examples = sorted(Path(folder, "examples").glob("*.py"))
        changed = [path for path in examples if digest(path) != digest(root / "examples" / path.name)]
        return {
            "api.txt": outline(folder),
            "examples.sha256": "".join(f"{digest(path)}  {path.name}\n" for path in examples),
            **{path.name: path.read_text(encoding="utf-8") for path in changed},
        }


def examples_to_run(root, commit):
    """The released examples that the tests do not run as they were, and the names of any that are lost."""
    tests = "".join(path.read_text(encoding="utf-8") for path in (root / "tests" / "examples").glob("*.py"))
    scripts, lost = [], []
    for line in (root / ".ci" / "release" / commit / "examples.sha256").read_text(encoding="utf-8").splitlines():
        released, name = line.split()
        today, copy = root / "examples" / name, root / ".ci" / "release" / commit / name
        if digest(today) == released:
            scripts += [] if f'"{name}"' in tests or f'"{today.stem}"' in tests else [today]
        elif digest(copy) == released:
            scripts.append(copy)
        else:
            lost.append(name)
    return scripts, lost


def run_example(script):
    """What went wrong when the script ran against today's package; empty if nothing did."""
    if 'environ["BAYES_SHM_DATA"]' in script.read_text(encoding="utf-8") and not os.environ.get("BAYES_SHM_DATA"):
        print(f"SKIPPED {script.name}: BAYES_SHM_DATA does not name the folder of measured data.")
        return ""
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT)}
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, script], cwd=folder, env=environment, capture_output=True, text=True, timeout=_LONGEST_RUN
        )
    print(f"{'FAILED' if done.returncode else 'Ran'} {script.name}.")
    return f"The released {script.name} fails:\n{done.stderr[-3000:]}" if done.returncode else ""


def check(root, commit):
    """Every problem, in words."""
    folder, problems = root / ".ci" / "release" / commit, []
    if (expected := files_from_git(root, commit)) is None:
        print(f"Git does not have {commit} here, so its folder is used without being checked against it.")
    else:
        held = {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir() if path.is_file()}
        if stale := sorted(name for name in held.keys() | expected.keys() if held.get(name) != expected.get(name)):
            problems.append(
                f"In .ci/release/{commit}, {', '.join(stale)} should be added, changed or removed. {RECORD}"
            )
    released = (folder / "api.txt").read_text(encoding="utf-8")
    if "def " not in released:
        problems.append(f".ci/release/{commit}/api.txt lists no function. {RECORD}")
    problems += [found for found in breaks(released, outline(root)) if found not in _MEANT]
    print(f"Compared today's API with the {len(released.splitlines())} lines of that of {commit}.")
    scripts, lost = examples_to_run(root, commit)
    problems += [f"examples/{name} has changed, and the released one has no copy. {RECORD}" for name in lost]
    with ThreadPoolExecutor(2) as pool:
        return problems + [failure for failure in pool.map(run_example, scripts) if failure]


def record(root, commit):
    if (files := files_from_git(root, commit)) is None:
        sys.exit(f"Git does not have {commit} here. Run `git fetch --unshallow` first.")
    (folder := root / ".ci" / "release" / commit).mkdir(parents=True, exist_ok=True)
    for path in folder.glob("*.py"):
        path.unlink()
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true", help="write .ci/release afresh from git, and check nothing")
    if parser.parse_args().record:
        for commit in COMMITS:
            record(ROOT, commit)
    elif problems := [f"Since {commit}: {found}" for commit in COMMITS for found in check(ROOT, commit)]:
        sys.exit("\n".join(problems))

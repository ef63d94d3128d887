"""The manual's code runs, and its reference is complete."""

import re
from pathlib import Path

import pytest

import bayes_shm as bs

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE))
}


@pytest.mark.parametrize("page", PAGES)
def test_the_code_of_a_page_runs_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page == "README.md":  # as a new user runs it
        monkeypatch.delenv("BAYES_SHM_BACKEND")
    namespace = {"__name__": "__main__"}
    for block in PAGES[page]:
        exec(compile(block, page, "exec"), namespace)
    assert namespace["bs"] is bs


@pytest.mark.parametrize("package", ["", "analysis", "batch", "features", "modal", "plots", "report", "simulate"])
def test_every_public_name_exists_and_is_documented(package):
    module = getattr(bs, package) if package else bs
    undocumented = [name for name in module.__all__ if name != "__version__" and not getattr(module, name).__doc__]
    assert not undocumented

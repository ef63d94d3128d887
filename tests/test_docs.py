"""The manual's code runs and prints what its pages show, and its reference is complete."""

import re
from operator import attrgetter
from pathlib import Path
from types import ModuleType

import pytest

import bayes_shm as bs
from tests import pages
from tests.manual import assert_page_is_right, is_tutorial

PACKAGES = ["analysis", "analysis.classical", "batch", "datasets", "features", "features.shapes", "features.strain"]
PACKAGES += ["modal", "plots", "report", "simulate", "terms", "project"]


@pytest.mark.parametrize("page", [page for page in pages.with_code() if not is_tutorial(page)], ids=attrgetter("name"))
def test_a_page_shows_what_its_code_gives(page, tmp_path, monkeypatch):
    assert_page_is_right(page, tmp_path, monkeypatch, short_chains=True)


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("f1  0.00 of 1,230 on 2024-03-04: True", True),
        ("f1 0.02 of 1,180 on 2024-02-28: True", True),
        ("f1 0.03 of 1,200 on 2024-03-01: True", False),
        ("f1 0.00 of 1,300 on 2024-03-01: True", False),
        ("f1 0.00 of 1,200 on 2024-03-09: True", False),
        ("f2 0.00 of 1,200 on 2024-03-01: True", False),
        ("f1 0.00 of 1,200 on 2024-03-01: False", False),
        ("f1 nan of 1,200 on 2024-03-01: True", False),
    ],
)
def test_outputs_may_differ_by_their_tolerance_and_no_more(printed, same):
    assert same != bool(pages.differences("f1 0.00 of 1,200 on 2024-03-01: True", printed, 0.05))


def test_the_readme_is_not_run_without_its_data(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYES_SHM_DATA", str(tmp_path))
    assert [page.name for page in pages.with_code() if pages.would_download(page)] == ["README.md"]


@pytest.mark.parametrize("package", ["", *PACKAGES])
def test_every_public_name_is_documented_and_in_the_reference(package):
    module = attrgetter(package)(bs) if package else bs
    names = [name for name in module.__all__ if name != "__version__"]
    assert not [name for name in names if not getattr(module, name).__doc__]
    reference = "".join(page.read_text(encoding="utf-8") for page in Path(pages.ROOT, "docs", "api").glob("*.md"))
    listed = re.findall(rf"^::: {re.escape(module.__name__)}\.(\w+)$", reference, re.MULTILINE)
    assert sorted(listed) == sorted(name for name in names if not isinstance(getattr(module, name), ModuleType))

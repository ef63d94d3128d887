"""The README and the tutorials run, and print what they show."""

from operator import attrgetter

import pytest

from tests import pages
from tests.manual import assert_page_is_right, is_tutorial

AS_WRITTEN = {"README.md", "tutorial-bridge.md"}  # their verdicts and diagnostics need whole chains


@pytest.mark.parametrize("page", list(filter(is_tutorial, pages.with_code())), ids=attrgetter("name"))
def test_a_tutorial_shows_what_its_code_gives(page, tmp_path, monkeypatch):
    if page.name in AS_WRITTEN:
        monkeypatch.delenv("BAYES_SHM_BACKEND")
    assert_page_is_right(page, tmp_path, monkeypatch, short_chains=page.name not in AS_WRITTEN)

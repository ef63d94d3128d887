"""Hold a page of the manual to its own code."""

import pytest

import bayes_shm as bs
from tests import pages

SHORT = {"chains": 2, "draws": 400, "tune": 150}


def is_tutorial(page):
    return page.name.startswith(("README", "tutorial"))


def assert_page_is_right(page, tmp_path, monkeypatch, *, short_chains):
    """With `short_chains` every fit is cut down to `SHORT`, which the pages' tolerances allow for."""
    if pages.would_download(page):
        pytest.skip("BAYES_SHM_DATA does not hold this page's data, and tests never download")
    monkeypatch.chdir(tmp_path)
    resolve = bs.Sampling.resolve

    def shortened(options, **defaults):
        settings = resolve(options, **defaults)
        return settings.replace(**{name: min(most, getattr(settings, name)) for name, most in SHORT.items()})

    if short_chains:
        monkeypatch.setattr(bs.Sampling, "resolve", staticmethod(shortened))
    faults = []
    for block, printed, figures in pages.run(page):
        if block.output is not None and (found := pages.differences(block.output, printed, block.tolerance)):
            faults.append(f"{', '.join(found)}. The page shows:\n{block.output}The code prints:\n{printed}")
        drawn = [picture for picture in block.pictures if not (tmp_path / f"{picture.stem}.html").exists()]
        if block.pictures and (len(drawn) != len(figures) or not all(picture.exists() for picture in block.pictures)):
            faults.append(f"{len(figures)} figures were drawn for {[picture.name for picture in block.pictures]}.")
    assert not faults, "\n".join([*faults, f"If the code is right, run `make pictures` for {page.name}."])

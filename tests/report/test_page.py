"""What the page says of each feature, event and structure is what the fit found, and its size is bounded."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.models.baseline import BaselineFit
from bayes_shm.report import _bands, _effects, _parts
from bayes_shm.report._history import significant

RNG = np.random.default_rng(1)
TABLE = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=300), "temp": RNG.uniform(0, 20, 300)})
TABLE["f1"] = 4 - 0.002 * TABLE.temp + RNG.normal(0, 0.002, 300) - 0.08 * (TABLE.index >= 240)
TABLE["tilt (mrad)"] = TABLE.temp - 10 + RNG.normal(0, 0.1, 300)
NEW = TABLE[200:]


@pytest.fixture(scope="module")
def fit():
    spec = bs.load_spec("baseline-linear-exact")
    return spec.fit(TABLE[:200], ["tilt (mrad)", "f1"], ["temp"], time="time", draws=50, random_seed=1)


@pytest.fixture
def written(tmp_path, monkeypatch):
    """The sections of a page by their titles, and the figures, which are made but not rendered."""
    monkeypatch.setattr(_effects, "section", lambda *_: None)  # it has tests of its own

    def written(fit, rows, **options):
        figures = []
        monkeypatch.setattr(_parts, "_address", lambda figure, *_: figures.append(figure) or "data:,")
        bs.report.write(tmp_path / "page.html", fit, rows, **{"check": False} | options)
        text = (tmp_path / "page.html").read_text(encoding="utf-8")
        parts = re.findall(r"<h2>(.*?)</h2>(.*?)</section>", text, re.DOTALL)
        return dict(parts), {figure.axes[0].get_title("left"): figure for figure in figures}

    return written


def test_each_feature_is_drawn_against_its_band_in_its_unit_and_in_per_cent(fit, written):
    sections, figures = written(fit, NEW.sample(frac=1, random_state=1), units={"f1": "Hz"})
    tilt, f1 = re.findall("<figcaption>(.*?)<", sections["Measured against expected"])
    assert re.search(r"2024-10-26 00:00 it departs by −0\.0[78]\d* Hz \(−(2|1\.9|2\.1) % of its level\)\. 6\d %", f1)
    assert re.search(r"mrad \(.* % of its range\)", tilt)
    top, foot = figures["f1"].axes
    band, outline = fit.predict(NEW).sel(feature="f1"), top.collections[0].get_paths()[0].vertices[:, 1]
    assert (outline.min(), outline.max()) == pytest.approx((band["lower"].min().item(), band["upper"].max().item()))
    assert set(NEW.f1[40:]) <= set(top.lines[1].get_ydata())
    assert np.median(foot.lines[1].get_ydata()) == pytest.approx(-0.08, abs=0.002)
    figures["f1"].draw_without_rendering()
    np.testing.assert_allclose(foot.child_axes[0].get_ylim(), np.array(foot.get_ylim()) * 100 / 3.98, rtol=0.002)


def test_events_and_the_detectable_change_are_those_of_the_verdict(fit, written):
    sections, _ = written(fit, NEW, units={"f1": "Hz"}, min_change={"f1": 0.02})
    verdict = bs.report.verdict(fit, NEW, min_change={"f1": 0.02})
    assert all(words in sections["Events"] for words in ("2024-08-28 00:00", "Open", "−2 % of its level"))
    assert verdict.events["cause"].iloc[0].replace("'", "&#39;") in sections["Events"]
    assert f"<td>f1</td><td>{significant(verdict.detectable['f1'].iloc[0])} Hz" in sections["Detectable change"]
    assert "<td>0.02 Hz</td>" in sections["Detectable change"]


def test_after_a_repair_the_band_follows_the_new_level(fit, written):
    _, figures = written(fit, NEW, repairs=["2024-08-28"])
    inside, outside = figures["f1"].axes[0].lines[:2]
    assert (len(inside.get_ydata()) > 85, min(inside.get_ydata()) < 3.9) == (True, True)
    assert len(outside.get_ydata()) < 15
    assert figures["f1"].axes[0].lines[2].get_xdata()[0] == np.datetime64("2024-08-28")


def test_of_many_features_the_worst_are_drawn_and_the_others_listed(fit, written, monkeypatch):
    monkeypatch.setattr(_bands, "_MOST_FIGURES", 1)
    sections, figures = written(fit, NEW)
    assert ("f1" in figures, "tilt (mrad)" in figures) == (True, False)
    assert "<td>tilt (mrad)</td>" in sections["Measured against expected"]


def test_records_that_cannot_be_judged_still_get_a_page(fit, written):
    with pytest.warns(bs.DataWarning):
        sections, _ = written(fit, NEW.assign(temp=np.nan))
    assert "No record has both this feature and the conditions" in sections["Measured against expected"]


def test_the_check_is_made_once_or_given_or_said_to_be_left_out(fit, written, monkeypatch):
    title, findings, calls = "The fit&#39;s own check", fit.check(folds=2, quiet=True), []
    findings.problems.append("Something is amiss.")
    monkeypatch.setattr(BaselineFit, "check", lambda *_, **__: calls.append(1) or findings)
    assert "was not made" in written(fit, NEW[:5])[0][title]
    assert ("Something is amiss." in written(fit, NEW[:5], check=findings)[0][title], calls) == (True, [])
    assert all("2 of 2" in written(fit, NEW[:5], check=True)[0][title] for _ in range(2))
    assert calls == [1]


@pytest.mark.parametrize(("options", "cause"), [({"units": {"f9": "Hz"}}, "'f9'"), ({"check": "no"}, "check must be")])
def test_wrong_options_are_refused(fit, written, options, cause):
    with pytest.raises(bs.InputError, match=cause):
        written(fit, NEW[:5], **options)


def test_a_figure_of_very_many_records_is_small_and_keeps_a_single_spike():
    count = 100_000
    values = np.random.default_rng(1).normal(size=count)
    values[54_321] = 9
    shown = _bands._spread(np.flatnonzero(np.abs(values) > 1), values, count)
    assert (54_321 in shown, len(shown) < 3000) == (True, True)
    x = np.concatenate([np.arange(count // 2), count + np.arange(count // 2)])
    _, lower, _ = _bands._envelope(x, values - 2, values + 2)
    assert (len(lower) < 400, np.isnan(lower).sum(), np.nanmin(lower)) == (True, 1, values.min() - 2)


def test_a_long_table_is_folded_and_then_cut():
    table = _parts.listing(["n"], [[n] for n in range(500)], shown=20)
    assert (len(table.rows), len(table.folded), table.more) == (20, 180, 300)

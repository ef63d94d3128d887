"""The verdict is right at its stated rate, and the page is whole, self-contained and safe in a real browser."""

import base64
import html.parser
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.monitoring._verdict import _simes_limit
from bayes_shm.monitoring._wording import percent

MARKUP = "<script>document.title='run'</script> & $x^$"
TABLE = bs.simulate.monitoring_table(400, response="linear", damaged_from=360, years=2, random_seed=2)
TABLE = TABLE.rename(columns={"f1": MARKUP})
HEALTHY, NEW = TABLE[300:360], TABLE[300:]
QUICK = {"draws": 20, "tune": 40, "chains": 1, "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def fit():
    spec = bs.load_spec("baseline-linear-exact")
    return spec.fit(TABLE[:300], [MARKUP, "f2", "f3"], ["temp"], time="time", draws=100, random_seed=1)


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    """A report with every section, in which each text that a user supplies is markup."""
    rng, path = np.random.default_rng(1), tmp_path_factory.mktemp("report") / "report.html"
    crack = np.tile(np.arange(8.0), 5)
    tests = pd.DataFrame({"crack": crack, "f2": 5.05 - 0.02 * crack + rng.normal(0, 0.01, 40)})
    trials = pd.DataFrame({"a": crack + 0.5, "hit": (crack + 0.5) * rng.lognormal(0, 0.4, 40) > 2})
    with pytest.warns(bs.SamplingWarning):
        sizing = bs.Severity().fit(tests, ["f2"], "crack", **QUICK)
        pod = bs.HitMissPOD().fit(trials, "a", "hit", **QUICK)
    records = NEW.assign(quality=[f"{MARKUP} dead", *["ok"] * 99], f3=NEW.f3.mask(NEW.index == 310))
    failures = pd.DataFrame({"file": [MARKUP], "reason": [MARKUP]})
    bs.report.write(path, fit, records, title=MARKUP, severity=sizing, pod=pod, failures=failures)
    return path


class Parsed(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text.append(data)


def test_a_change_is_stated_with_its_onset_and_cause(fit):
    verdict = bs.report.verdict(fit, NEW)
    assert (verdict.status, verdict.alarm, verdict.shares.index[0]) == ("changed", True, MARKUP)
    onset = pd.Timestamp(re.search(r"began near (\S+ \d\d:\d\d)", str(verdict))[1])
    assert abs(onset - TABLE.time[360]) < pd.Timedelta(days=8)
    assert str(bs.report.verdict(fit, NEW.sample(frac=1, random_state=1))) == str(verdict)


def test_healthy_records_are_clear_and_one_wild_record_is_unusual(fit):
    assert bs.report.verdict(fit, HEALTHY).headline == "No sign of damage."
    verdict = bs.report.verdict(fit, HEALTHY.assign(f2=HEALTHY.f2 + 0.1 * (HEALTHY.index == 320)))
    assert (verdict.status, verdict.shares.index[0]) == ("unusual", "f2")


def test_a_clear_verdict_says_what_it_could_not_see(fit):
    hot = HEALTHY.assign(temp=np.nan)
    hot.iloc[:5] = HEALTHY[:5].assign(temp=60.0, **fit.predict(HEALTHY[:5].assign(temp=60.0))["mean"].to_pandas())
    with pytest.warns(bs.DataWarning):
        words = str(bs.report.verdict(fit, hot))
    assert "55 record(s) lack" in words
    assert "outside the training conditions" in words


@pytest.mark.parametrize("records", [1, 144])
def test_healthy_runs_are_called_unusual_at_the_stated_rate_however_long(records):
    p_values = np.random.default_rng(1).uniform(size=(8000, records))
    assert np.mean([_simes_limit(run, 0.05) >= 0 for run in p_values]) == pytest.approx(0.05, abs=0.008)


def test_probabilities_are_never_rounded_to_certainty():
    assert [percent(p) for p in (0, 0.004, 0.5, 0.996, 1)] == ["below 0.1 %", "0.4 %", "50 %", "99.6 %", "above 99.9 %"]


def test_the_page_has_every_section_and_needs_nothing_else(page):
    parsed = Parsed(page.read_text(encoding="utf-8"))
    sections = ["Events", "Measured against expected", "Effects, drift and forecast", "Detectable change"]
    sections += ["Control chart", "Damage probability over time", "Features responsible", "Severity"]
    sections += ["Probability of detection", "Data quality", "The fit's own check", "Sampler diagnostics"]
    assert [text for text in parsed.text if text in sections][: len(sections)] == sections
    assert parsed.tags.count("img") == 11
    assert all(address.startswith("data:") for address in parsed.addresses)
    assert any("cannot be checked on one chain" in text for text in parsed.text)


def test_users_text_stays_text_on_the_page_and_in_its_figures(page):
    parsed = Parsed(page.read_text(encoding="utf-8"))
    assert "script" not in parsed.tags
    assert parsed.text.count(MARKUP) == 7  # the title, heading, event, two tables of features, file and reason
    images = [base64.b64decode(address.partition(",")[2]) for address in parsed.addresses if "svg" in address]
    assert MARKUP in [text for image in images for text in ElementTree.fromstring(image).itertext()]


def test_a_browser_shows_every_figure_at_each_width_and_runs_nothing(page, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH")
    look = """const d = this.contentDocument, shown = [...d.images].filter(image => image.naturalWidth > 0);
        document.body.append(['seen', this.width, d.title.length, shown.length,
        d.documentElement.scrollWidth <= d.documentElement.clientWidth,
        shown.every(image => Math.abs(image.width / image.naturalWidth - 1) < 0.3)].join('|'))"""
    frames = [f'<iframe width={width} src="{page.as_uri()}" onload="{look}"></iframe>' for width in (360, 1200)]
    (frame := tmp_path / "frame.html").write_text("".join(frames))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", frame.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout
    assert sorted(re.findall(r"seen\|(\d+)\|(\d+)\|(\d+)\|(true|false)\|(true|false)", shown)) == [
        (width, str(len(MARKUP)), "11", "true", "true") for width in ("1200", "360")
    ]


def test_a_fleet_names_the_structure_that_changed(tmp_path):
    fleet = pd.concat([TABLE.assign(mast="A"), TABLE.assign(mast="B", **{MARKUP: TABLE[MARKUP][:300].mean()})])
    fleet = fleet.assign(f2=fleet.f2 + 0.1 * ((fleet.mast == "B") & fleet.damaged))
    spec = bs.Baseline(trend="linear", tails="normal", scatter="constant", serial=False)
    with pytest.warns(bs.SamplingWarning):
        fit = spec.fit(fleet[fleet.index < 200], ["f2"], ["temp"], time="time", group="mast", **QUICK)
    verdict = bs.report.write(tmp_path / "fleet.html", fit, fleet[fleet.index >= 300], check=False)
    assert verdict.headline == "A lasting change has very probably begun in B."
    page = (tmp_path / "fleet.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*?)<", page)[1] == "Structures by need of attention"
    assert re.findall(r'<tr class="(\w+)"><td>(\w)<', page)[0] == ("changed", "B")
    assert re.findall(r"<figcaption>f2 of (\w)", page) == ["B", "A"]

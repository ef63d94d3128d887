"""The README quotes the figures of docs/results.md, and lists every page of the manual."""

import re

from tests.pages import ROOT

README = (ROOT / "README.md").read_text(encoding="utf-8")
SECTIONS = {
    section.partition("\n")[0].lower().replace(" ", "-"): section
    for section in (ROOT / "docs" / "results.md").read_text(encoding="utf-8").split("\n## ")
}


def first_table(text):
    lines = re.search(r"^\|.*(\n\|.*)*", text, flags=re.MULTILINE)[0].splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def numbers(text):
    return set(re.findall(r"\d+(?:\.\d+)?", text))


def test_the_table_of_detection_is_that_of_the_results():
    measured = [row[:3] for row in first_table(SECTIONS["detecting-change"]) if "(simulated)" not in row[0]]
    assert first_table(README) == measured, "Run benchmarks/publish.py."


def test_each_answer_quotes_the_section_that_it_links_to():
    answers = re.findall(r"^\| \[.*?\]\(docs/results\.md#(.*?)\) \|(.*)", README, flags=re.MULTILINE)
    assert answers
    for anchor, answer in answers:
        assert numbers(answer) <= numbers(SECTIONS[anchor]), anchor


def test_every_page_is_listed():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)\)", README.partition("## Manual")[2]))
    assert listed == {page.name for page in (ROOT / "docs").glob("*.md")}

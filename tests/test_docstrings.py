"""The docstrings' examples run and give what they show, and the public API is documented as it is."""

import dataclasses
import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

import bayes_shm as bs
from tests.public_api import exported, public_callables

ROOT = Path(bs.__file__).parents[1]
PROMPTS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): count
    for path in sorted(ROOT.glob("bayes_shm/**/*.py"))
    if (count := len(re.findall(r"^ *>>> (?!#)", path.read_text(encoding="utf-8"), re.MULTILINE)))
}


@pytest.mark.parametrize("module", PROMPTS)
def test_the_examples_of_a_module_give_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, report = (
        doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS),
        [],
    )
    # Each starts with no names, so that it works for a reader who copies it.
    examples = doctest.DocTestFinder().find(importlib.import_module(module), globs={})
    results = [runner.run(example, out=report.append) for example in examples]
    assert not any(result.failed for result in results), "".join(report)
    assert runner.tries == PROMPTS[module], "An example is skipped, or stands where doctest does not look."
    assert not list(tmp_path.iterdir()), "An example wrote outside a temporary folder."


def section(value, *titles):
    """The text under the first of these NumPy-style headings that a docstring has."""
    text = inspect.cleandoc(value.__doc__ or "") if inspect.isclass(value) else inspect.getdoc(value) or ""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", text, flags=re.MULTILINE)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    return next((sections[title] for title in titles if title in sections), "")


def listed(text):
    heads = re.findall(r"^\S[^:\n]*", text, re.MULTILINE)
    return {name.strip(" *\\") for head in heads for name in head.split(",")}


def parameters(value):
    if inspect.isclass(value) and not inspect.isfunction(value.__init__):
        return set()
    names = inspect.signature(value.__init__ if inspect.isclass(value) else value).parameters
    return {name for name in names if name not in ("self", "cls") and not name.startswith("_")}


def returns_something(value):
    return not inspect.isclass(value) and inspect.signature(value).return_annotation not in (None, "None")


def has_example(value):
    return ">>> " in (value.__doc__ or "") and ">>> " in section(value, "Examples")


def share(values, is_documented):
    """The share that is documented, and a message that lists the rest."""
    missing = [name for name, value in values.items() if not is_documented(value)]
    return 1 - len(missing) / len(values), f"{len(missing)} of {len(values)} lack it:\n" + "\n".join(sorted(missing))


def test_over_nine_in_ten_describe_their_parameters():
    """A result class, which users do not construct, describes its attributes instead."""
    taking = {name: value for name, value in public_callables().items() if parameters(value)}
    found, missing = share(taking, lambda value: section(value, "Parameters", "Attributes"))
    assert found > 0.9, missing


def test_over_nine_in_ten_say_what_they_return():
    returning = {name: value for name, value in public_callables().items() if returns_something(value)}
    found, missing = share(returning, lambda value: section(value, "Returns", "Yields"))
    assert found > 0.9, missing


def test_at_least_half_have_an_example():
    found, missing = share(public_callables(), has_example)
    assert found >= 0.5, missing


def test_every_model_specification_has_an_example():
    classes = {name: value for name, value in exported().items() if inspect.isclass(value) and value is not bs.Spec}
    found, missing = share({name: cls for name, cls in classes.items() if issubclass(cls, bs.Spec)}, has_example)
    assert found == 1, missing


def test_documented_names_are_those_of_the_signature():
    wrong = []
    for name, value in public_callables().items():
        documented, taken = listed(section(value, "Parameters")), parameters(value)
        if documented and documented != taken:
            wrong.append(f"{name} omits {sorted(taken - documented)} and does not take {sorted(documented - taken)}")
        if dataclasses.is_dataclass(value):
            held = {field.name for field in dataclasses.fields(value)} | set(dir(value))
            wrong += [f"{name} has no attribute {one!r}" for one in listed(section(value, "Attributes")) - held]
    assert not wrong, "\n".join(wrong)

"""The readers' messages carry the options that they mention as data."""

import ast
import dataclasses
import re
from pathlib import Path

import pytest

import bayes_shm as bs
from bayes_shm._messages import Mention, message_of

OPTION = re.compile(rf"\b({'|'.join(field.name for field in dataclasses.fields(bs.batch.Reading))})=")


def test_no_message_spells_an_option_as_plain_text():
    plain = []
    for path in (Path(bs.__file__).parent / "io").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        allowed = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for call in (node for node in nodes if isinstance(node, ast.Call)):
            allowed |= set(
                {"advice": call.args, "refusal": call.args[1:], "warn": call.args[1:]}.get(ast.unparse(call.func), ())
            )
        texts = [node for node in nodes if isinstance(node, ast.Constant) and node not in allowed]
        plain += [(path.name, node.value) for node in texts if OPTION.search(str(node.value))]
    assert plain == []


def test_mentions_outlast_the_file_name_and_leave_the_users_text_alone(write):
    with pytest.raises(bs.InputError, match=r"time=1\.csv: .* 'gaps=2'") as raised:
        bs.read_table(write("gaps=2,x\n01/02/2024,1\n02/02/2024,2\n", "time=1.csv"))
    mentions = [(part.name, part.value) for part in message_of(raised.value).parts if isinstance(part, Mention)]
    assert mentions == [("dayfirst", True), ("dayfirst", False)]

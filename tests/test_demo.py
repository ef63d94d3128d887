import re

import bayes_shm as bs
from bayes_shm.cli import main


def test_demo_finds_the_crack(tmp_path, capsys):
    assert main(["demo", "--output", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    false_alarms, detected = (int(a) / int(b) for a, b in re.findall(r": (\d+) of (\d+)", printed))
    assert false_alarms < 0.03
    assert detected > 0.9
    assert "passed 95 % on" in printed
    assert (tmp_path / "demo.png").stat().st_size > 20_000
    assert len(bs.load(tmp_path / "blade.nc").data) == 400

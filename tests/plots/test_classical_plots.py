import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs


def test_the_chart_separates_alarms_and_untested_records():
    healthy = pd.DataFrame(np.random.default_rng(1).normal(size=(50, 2)), columns=["$f$", "g"])
    new = pd.DataFrame({"$f$": [0, 30, np.nan], "g": 0}, pd.date_range("2024-01-01", periods=3))
    scores = bs.analysis.classical.Detector().fit(healthy, features=["$f$", "g"]).score(new)
    ax = bs.plots.normalised_chart(scores, "$f$")
    ax.figure.canvas.draw()
    drawn = {line.get_label(): list(line.get_ydata()) for line in ax.lines}
    assert list(drawn) == ["within limits", "alarm", "not tested"]
    assert drawn["alarm"] == [scores["normalised"][1, 0]]
    assert ax.get_ylabel().startswith(r"\$f\$")
    with pytest.raises(bs.InputError, match="one feature"):
        bs.plots.normalised_chart(scores)

import numpy as np
import pytest

import bayes_shm as bs

TABLE = bs.simulate.monitoring_table(200, response="linear", damaged_from=180, shift=8, years=2, random_seed=1)
TABLE = TABLE.rename(columns={"f1": "$f_1"}).set_index("time")


@pytest.fixture(scope="module")
def fit():
    return bs.load_spec("baseline-linear-exact").fit(TABLE[:120], ["$f_1", "f2"], ["temp"], random_seed=1)


def test_control_chart_shows_every_record_once(fit):
    with pytest.warns(bs.DataWarning):
        scores = fit.score(TABLE[120:].assign(temp=lambda table: table["temp"].where(np.arange(80) != 3)))
    *points, limit = bs.plots.control_chart(scores).lines
    assert sum(len(line.get_xdata()) for line in points) == 80
    assert sum(len(line.get_xdata()) for line in points if "alarm" in line.get_label()) == scores["alarm"].sum()
    assert limit.get_ydata()[0] == scores["threshold"]


def test_bands_show_the_records_where_they_were_measured(fit):
    ax = bs.plots.condition_bands(fit, "$f_1", "temp", data=TABLE[120:])
    np.testing.assert_allclose(ax.lines[1].get_ydata(), TABLE["$f_1"][120:], atol=1e-6)
    ax.figure.canvas.draw()
    with pytest.raises(bs.InputError, match="Did you mean 'temp'"):
        bs.plots.condition_bands(fit, "f2", "Temp")


def test_shares_and_probability(fit):
    ax = bs.plots.feature_shares(fit.score(TABLE[120:]))
    assert ax.get_yticklabels()[-1].get_text() == r"\$f_1"
    evidence = fit.monitor(TABLE[120:])
    np.testing.assert_array_equal(
        bs.plots.damage_probability(evidence).lines[0].get_ydata(), evidence["damage_probability"]
    )
    with pytest.raises(bs.InputError, match=r"fit\.score"):
        bs.plots.control_chart(evidence)

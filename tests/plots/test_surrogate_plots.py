import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_shm as bs

NORMAL = dict.fromkeys(["$a$", "b"], stats.norm())


@pytest.fixture(scope="module")
def fit():
    x = np.random.default_rng(0).normal(size=(60, 3))
    table = pd.DataFrame({"$a$": x[:, 0], "b": x[:, 1], "y": x @ [1, 2, 0.05]})
    spec = bs.PCKriging(distributions=NORMAL, method="chaos", degree=1)
    return spec.fit(table, list(NORMAL), "y", draws=20, random_seed=1)


def test_a_slice_holds_the_other_inputs_where_asked(fit):
    ax = bs.plots.surrogate_slice(fit, "$a$", at={"b": 1.0})
    for line, tolerance in zip(ax.lines, (0.05, 0.2), strict=True):
        np.testing.assert_allclose(line.get_ydata(), line.get_xdata() + 2, atol=tolerance)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"\$a\$", "y")
    with pytest.raises(bs.InputError, match="'c'"):
        bs.plots.surrogate_slice(fit, at={"c": 0})


def test_bars_are_sorted_by_the_total_index(fit):
    ax = bs.plots.sensitivity(fit.sobol())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", r"\$a\$"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.8, 0.2] * 2, abs=0.02)


def test_several_outputs_make_a_table_and_one_of_them_bars():
    effects = bs.analysis.shapley(lambda x: x * [1, 2], NORMAL, samples=1024)
    np.testing.assert_allclose(np.sort(bs.plots.sensitivity(effects).images[0].get_array()), [[0, 1]] * 2, atol=1e-6)
    assert [bar.get_width() for bar in bs.plots.sensitivity(effects.sel(output=1), most=1).patches] == pytest.approx(
        [1]
    )
    with pytest.raises(bs.InputError, match="sobol"):
        bs.plots.sensitivity(effects["shapley"])

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_shm as bs

SAVED = Path(__file__).parents[1] / "fixtures" / "format1"


@pytest.fixture(scope="module")
def fit():
    return bs.load(SAVED / "severity.nc")


def test_curves_take_conditions_and_groups_out_of_the_records(fit):
    first, second = bs.plots.severity_curves(fit)
    crack, moved = first.lines[0].get_data()
    assert np.std(moved - 2 * crack) < 0.7 < 1.5 < np.std(fit.data["a"] - 2 * crack)
    assert (second.get_xlabel(), second.get_ylabel()) == ("crack", "b")
    with pytest.raises(bs.InputError, match="axes"):
        bs.plots.severity_curves(fit, axes=[plt.gca()])


def test_posteriors_are_drawn_once_for_each_fused_set(fit):
    rows = fit.data.iloc[8:12]
    assert len(bs.plots.severity_posterior(fit, rows).lines) == 4
    curve, limit = bs.plots.severity_posterior(fit, rows, fuse=True, limit=5).lines
    assert curve.get_xdata()[np.argmax(curve.get_ydata())] == pytest.approx(4, abs=0.5)
    assert limit.get_xdata()[0] == 5
    with pytest.raises(bs.InputError, match="at most 8"):
        bs.plots.severity_posterior(fit, fit.data)


def test_thresholds_mark_the_indices_above_them():
    fit = bs.load(SAVED / "damage_index.nc")
    ax = bs.plots.sensor_thresholds(fit, fit.data.median().to_frame().T.assign(b=50.0))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b", "c", "global"]
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), [1.2, 3.2])


def test_estimates_stand_against_the_truth_and_misses_are_marked(fit):
    new = fit.data.iloc[[5, 9, 13]]
    sized = fit.estimate(new, ci_prob=0.99)
    ax = bs.plots.severity_estimates(fit, new.assign(crack=new["crack"] + [0, 0, 5]), ci_prob=0.99)
    _, held, missed = ax.lines
    np.testing.assert_allclose(held.get_data(), [new["crack"][:2], sized["mean"][:2]])
    assert missed.get_label() == "99 % interval misses (1 of 3)"
    np.testing.assert_allclose(ax.collections[1].get_segments()[0][:, 1], [sized["lower"][2], sized["upper"][2]])
    title = bs.plots.severity_estimates(fit).get_legend().get_title().get_text()
    assert title == f"RMSE {fit.check(quiet=True).table.loc['groups', 'rmse']:.3g}"
    with pytest.raises(bs.InputError, match="cannot leave out"):
        bs.plots.severity_estimates(bs.load(SAVED / "severity_direct.nc"))
    with pytest.raises(bs.InputError, match="records of known size"):
        bs.plots.severity_estimates(fit, ci_prob=0.5)


def test_estimates_of_a_cross_validation_are_drawn_for_the_model_named(fit):
    direct = {"direct": bs.Severity(structure="direct", degree=1)}
    result = bs.analysis.cross_validate_severity(
        direct, fit.data[::3], ["a", "b"], "crack", folds=3, draws=20, progressbar=False
    )
    for model in (None, "guess the mean"):
        title = bs.plots.severity_estimates(result, model=model).get_legend().get_title().get_text()
        assert title == f"RMSE {result['rmse'].sel(model=model or 'direct'):.3g}"
    with pytest.raises(bs.InputError, match="guess the mean"):
        bs.plots.severity_estimates(result, model="inverse")

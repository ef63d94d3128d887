"""New specimens to which the inverse model does not transfer."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Ridge

import bayes_shm as bs
from bayes_shm.models.severity._grid import GridPosterior, default_masses
from bayes_shm.models.severity._regression import _PENALTIES, _ridge, pooled
from tests.models.severity.test_severity import BRIEF, SAVED, coverage, specimens
from tests.models.severity.test_weak_features import rmse

FEATURES = ["a", "b", "c"]


def reversing(numbers, seed):
    """Two features differ between specimens in gain and sign. The third is alike in all, but noisy."""
    rng = np.random.default_rng(seed)
    crack = np.column_stack([np.zeros(len(numbers)), rng.uniform(1, 10, (len(numbers), 5))])
    gain = rng.lognormal(0, 0.8, (len(numbers), 1, 3)) * rng.choice([-1, 1, 1, 1], (len(numbers), 1, 3))
    gain[..., 2] = 1
    values = (crack[..., None] * gain).reshape(-1, 3) + rng.normal(0, [0.3, 0.3, 2], (crack.size, 3))
    return pd.DataFrame(values, columns=FEATURES).assign(crack=crack.ravel(), specimen=np.repeat(numbers, 6))


@pytest.fixture(scope="module")
def fit():
    return bs.Severity().fit(reversing(range(6), 0), FEATURES, "crack", group="specimen", **BRIEF)


@pytest.mark.parametrize("referenced", [False, True])
def test_unlike_specimens_are_sized_by_the_feature_that_transfers(fit, referenced):
    new = reversing(range(10, 40), 1)
    options = {"reference": new[new["crack"] == 0]} if referenced else {"new_group": True}
    sized, inverse = fit.estimate(new, **options), fit.estimate(new, regression_weight=0, **options)
    assert 0.5 < sized.attrs["regression_weight"] <= 0.75 and inverse.attrs["regression_weight"] == 0
    assert rmse(sized, new["crack"]) < min(0.85 * rmse(inverse, new["crack"]), 0.65 * new["crack"].std())
    assert coverage(sized, new["crack"]) >= 0.85


def test_known_specimens_gaps_and_saved_fits(fit, tmp_path):
    assert fit.estimate(fit.data).identical(fit.estimate(fit.data, regression_weight=0))
    assert fit.check(quiet=True).notes["Weight of the regression for a new group"] > 0.5
    new = reversing([10], 2).assign(a=np.nan)
    new.loc[0, FEATURES] = np.nan
    fit.save(tmp_path / "fit.nc")
    with pytest.warns(bs.DataWarning):
        sized, again = (one.estimate(new, new_group=True) for one in (fit, bs.load(tmp_path / "fit.nc")))
    assert sized.identical(again) and sized["mean"].count() == 5 and rmse(sized, new["crack"]) < 2
    old = bs.load(SAVED / "severity.nc")
    assert old.estimate(old.data.assign(specimen="new"), new_group=True).attrs["regression_weight"] == 0


def test_alike_specimens_keep_the_inverse_model_and_bad_weights_are_refused():
    table = specimens()
    alike = bs.Severity().fit(table, ["a", "b"], "crack", "load", "specimen", **BRIEF)
    assert alike._regression_weights == [0, 0]
    stranger = table.assign(specimen="new")
    assert rmse(alike.estimate(stranger, new_group=True, regression_weight=1), table["crack"]) < 0.75  # given the load
    with pytest.raises(bs.InputError, match="from 0 to 1"):
        alike.estimate(table, regression_weight=2)
    with pytest.raises(bs.InputError, match="three or more groups"):
        bs.load(SAVED.parent / "format3" / "severity.nc").refit(table[:40], **BRIEF).estimate(
            table[:2], regression_weight=1
        )


def test_the_ridge_is_scikit_learns_within_the_known_range():
    rng = np.random.default_rng(0)
    known, severity = stats.zscore(rng.normal(size=(30, 3))), rng.uniform(0, 10, 30)
    theirs = Ridge(alpha=30 * _PENALTIES[3]).fit(known, severity).predict(np.vstack([known[:2], known.max(axis=0)]))
    np.testing.assert_allclose(_ridge(known, severity, np.vstack([known[:2], [99, 99, 99]]))[:, 3], theirs)


def test_pooling_mixes_the_two_posteriors():
    grid = np.linspace(0, 20, 2001)
    prior, likelihood = default_masses(grid, 4.0), 7 * stats.norm.pdf(grid, 12, 1)[None]
    mixed = GridPosterior.of(grid, pooled(likelihood, np.array([[2.0, 1.5]]), 0.3, grid, prior), prior)
    regressed = stats.t(5, 2, 1.5).cdf(grid) / stats.t(5, 2, 1.5).cdf(20)
    expected = 0.7 * GridPosterior.of(grid, likelihood, prior).masses.cumsum() + 0.3 * regressed
    np.testing.assert_allclose(mixed.masses.cumsum(), expected, atol=1e-3)

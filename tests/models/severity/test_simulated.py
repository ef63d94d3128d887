"""Sizing measured damage from a simulation that is wrong in gain and offset."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_shm as bs
from bayes_shm.models.severity._simulation_error import ERRORS
from tests.models.contract import observed_log_density
from tests.models.severity.test_severity import BRIEF, coverage, width

FEATURES, SLOPES = ["a", "b", "c"], np.array([1.0, -0.5, 2.0])
GAIN, OFFSET = np.array([1.2, 1.05, 1.12]), np.array([4.0, -30.0, 0.5])
COLUMNS = {"features": FEATURES, "severity": "crack", "simulated": "model"}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_shm.SamplingWarning")


def rows(cracks, gain=1.0, offset=0.0, noise=0.0, seed=0):
    """Simulated rows, or measured ones if they have noise."""
    cracks = np.asarray(cracks, float)
    values = 100 + offset + gain * np.outer(cracks, SLOPES)
    values += np.random.default_rng(seed).normal(0, noise, values.shape)
    return pd.DataFrame(values, columns=FEATURES).assign(crack=cracks, model=not noise)


def measured(cracks, seed=0):
    return rows(cracks, GAIN, OFFSET, 0.05, seed)


def with_simulation(*tables):
    return pd.concat([rows(np.linspace(0, 10, 6)), *tables], ignore_index=True)


@pytest.fixture(scope="module")
def intact():
    return bs.Severity().fit(with_simulation(measured([0])), **COLUMNS, **BRIEF)


@pytest.fixture(scope="module")
def tested():
    table = with_simulation(measured(np.repeat([0, 4, 8], 5))).sample(frac=1, random_state=0)
    return bs.Severity().fit(table, **COLUMNS, **BRIEF)


def test_the_intact_state_finds_the_offsets_and_known_damage_the_gains(intact, tested):
    for fit in (intact, tested):
        np.testing.assert_allclose(fit.draws("feature_offset").mean(axis=0), OFFSET, atol=0.15)
    np.testing.assert_allclose(intact.draws("feature_gain").mean(axis=0), 1, atol=0.06)
    lower, upper = np.quantile(tested.draws("feature_gain"), [0.02, 0.98], axis=0)
    assert (lower < GAIN).all() and (upper > GAIN).all()
    assert (tested.draws("feature_gain").std(axis=0) < 0.5 * intact.draws("feature_gain").std(axis=0)).all()
    new = measured(np.linspace(1, 9, 40), seed=1)
    first, second = intact.estimate(new), tested.estimate(new)
    assert min(coverage(first, new["crack"]), coverage(second, new["crack"])) >= 0.9
    assert width(second) < 0.25 * width(first) and float(abs(second["mean"] - new["crack"].to_numpy()).max()) < 0.15
    band = tested.predict(new)
    assert float(((band["lower"] < new[FEATURES].values) & (new[FEATURES].values < band["upper"])).mean()) > 0.85
    assert float((band["upper"] - band["lower"]).mean()) < 1


@pytest.mark.parametrize(
    ("error", "own", "shared"),
    [("simulation_gain", 1, 0), ("simulation_shared_gain", 0, 1), ("simulation_shape", 1, 1)],
)
def test_each_error_gives_the_posterior_of_its_formula(intact, error, own, shared):
    """For straight curves, the mean of four records is normal about `s * SLOPES`, with an error that grows as `s`."""
    scales = [{error: 0.2, "simulation_scatter": 0.05}.get(name, 1e-4) for name in ERRORS]
    posterior = intact.idata["posterior"].to_dataset()[["scale", "extrapolation_slope", "simulation_error"]]
    posterior["scale"] = 0 * posterior["scale"] + posterior["scale"].median("draw")
    posterior["simulation_error"] = 0 * posterior["simulation_error"] + scales
    table = with_simulation(rows([0], noise=1e-9))
    fit = bs.Severity().from_posterior(xr.DataTree.from_dict({"posterior": posterior}), table, **COLUMNS)
    with pytest.warns(bs.DataWarning, match="hardly any repeats"):
        found = fit.density(rows([5] * 4), bounds=(0, 10), prior="uniform", undamaged=0, nu=1e6, fuse=True)["density"][
            0
        ]
    growing = 0.2**2 * (own * np.diag(SLOPES**2) + shared * np.outer(SLOPES, SLOPES))
    scatter = (1 + 1 / 4) * np.diag((0.05 * 10 * SLOPES) ** 2)  # of the intact record, and of the four
    sizes = found["severity"].to_numpy()
    exact = np.array([stats.multivariate_normal(s * SLOPES, s**2 * growing + scatter).pdf(5 * SLOPES) for s in sizes])
    np.testing.assert_allclose(found / found.sum(), exact / exact.sum(), atol=0.03 * exact.max() / exact.sum())


def test_simulated_rows_alone_warn_and_allow_for_an_offset(intact):
    with pytest.warns(bs.DataWarning, match="every row as simulated.*intact structure"):
        fit = bs.Severity().fit(with_simulation(), **COLUMNS, **BRIEF)
    new = rows([3, 6], 1.1, 2.0, 0.05)
    blind, referenced = fit.estimate(new), fit.estimate(new, reference=rows([0], 1.1, 2.0, 0.05, seed=1))
    assert coverage(blind, new["crack"]) == coverage(referenced, new["crack"]) == 1
    assert width(blind) > 1.5 * width(referenced)
    assert width(referenced) == pytest.approx(width(intact.estimate(measured([3, 6]))), rel=0.2)
    assert "untried" in fit.check(quiet=True).problems[-1] and "untried" in intact.check(quiet=True).problems[-1]


def test_the_check_sizes_each_measured_state_without_it(tested):
    found = tested.check(quiet=True)
    assert found.table.loc["measured states", "coverage"] == 1
    assert found.table.loc["measured states", "width"] > 2 * width(tested.estimate(measured([4, 8])))
    np.testing.assert_allclose(list(found.notes.values()), GAIN, atol=0.03)


def test_sequences_gaps_and_another_specimen(intact, tested):
    new = measured(np.full(8, 4.0), seed=2)
    assert width(intact.estimate(new, sequence=True)) > 0.75 * width(intact.estimate(new))  # gain does not average away
    assert width(tested.estimate(new, new_group=True)) > 5 * width(tested.estimate(new))
    assert width(tested.estimate(new, discrepancy=0.5)) > 3 * width(tested.estimate(new))
    new.loc[0, FEATURES], new.loc[1, "a"] = np.nan, np.nan
    with pytest.warns(bs.DataWarning, match="1 of 8"):
        sized = tested.estimate(new)["mean"]
    assert np.isnan(sized[0]) and float(sized[1]) == pytest.approx(4, abs=0.1)


def test_conditions_that_the_simulation_lacks_and_specimens_are_learnt_from_the_measurements():
    def warm(cracks, specimen, seed):
        temp = np.random.default_rng(seed).uniform(0, 30, len(cracks))
        table = rows(cracks, GAIN, OFFSET + 2 * specimen + np.outer(temp - 20, 0.1 * SLOPES), 0.05, seed)
        return table.assign(temp=temp, specimen=specimen)

    table = with_simulation(warm([0] * 20, 0, 0), warm([0] * 20 + [5] * 4, 1, 1)).fillna({"temp": 20})
    fit = bs.Severity().fit(table, **COLUMNS, conditions="temp", group="specimen", **BRIEF)
    tried, untried = (fit.estimate(warm([5] * 10, specimen, 2)) for specimen in (1, 0))
    assert float(abs(tried["mean"] - 5).max()) < 0.15 and coverage(untried, 5) == 1
    assert width(untried) > 3 * width(tried)
    with pytest.raises(bs.InputError, match="new_group"):
        fit.estimate(warm([5], 2, 2))
    assert coverage(fit.estimate(warm([5], 2, 2), reference=warm([0] * 3, 2, 3)), 5) == 1


def test_the_graph_and_arviz_and_a_saved_file_agree_with_the_fit(tested, tmp_path):
    at = tested.idata["posterior"].to_dataset().isel(chain=0, draw=3)
    other = at.assign(simulation_error=at["simulation_error"] * 2)
    logp = [observed_log_density(tested.model, draw)[1]() for draw in (at, other)]
    laws = [
        stats.multivariate_normal(cov=tested._modal.among_states(d["simulation_error"].values ** 2))
        for d in (at, other)
    ]
    assert np.diff(logp) == pytest.approx(np.diff([law.logpdf(tested._modal.residuals.ravel()) for law in laws]))
    tree, real = tested.to_arviz(prior_draws=0), ~tested.data["model"].to_numpy()
    misses = abs(tree["posterior_predictive"]["features"] - tree["observed_data"]["features"]).mean(["chain", "draw"])
    assert float(misses[~real].max()) < 0.1 and 0.03 < float(misses[real].mean()) < 0.3
    assert np.isfinite(tree["log_likelihood"]["features"]).all()
    assert (
        float(tested.log_likelihood(measured([6])).mean())
        > float(tested.log_likelihood(rows([6], 1, OFFSET)).mean()) + 5
    )
    tested.save(tmp_path / "fit.nc")
    new, sized = measured([2, 7]).drop(columns="model"), tested.estimate(measured([2, 7]))
    xr.testing.assert_identical(bs.load(tmp_path / "fit.nc").estimate(new), sized)
    xr.testing.assert_allclose(tested.spec.from_posterior(tested.idata, tested.data, **COLUMNS).estimate(new), sized)


def test_cross_validation_keeps_the_simulated_rows_in_training():
    table = with_simulation(measured([0, 4, 8]))
    short = BRIEF | {"draws": 32, "tune": 30}
    result = bs.analysis.cross_validate_severity(bs.Severity(), table, **COLUMNS, **short)
    assert result["record"].values.tolist() == [6, 7, 8] and float(result["rmse"][0]) < 0.4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(model="simulated"), "'model' has neither True nor False"),
        (lambda table: table.assign(model=table["crack"] > 7), "2 distinct values.*at least 3 sizes"),
        (lambda table: table.assign(b=table["b"].mask(table["model"], 1.0)), "do not vary in 'b'"),
        (lambda table: table.drop(columns="model"), "model"),
    ],
)
def test_bad_tables_are_refused(change, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Severity().fit(change(with_simulation(measured([0]))), **COLUMNS)


def test_the_mark_needs_the_inverse_structure_and_some_simulated_row():
    with pytest.raises(bs.InputError, match="simulation's error"):
        bs.Severity(structure="direct").fit(with_simulation(), **COLUMNS)
    with pytest.warns(bs.DataWarning, match="marks no row"):
        assert "simulation_error" not in bs.Severity().build(measured(range(5)), **COLUMNS).named_vars


def test_a_real_blades_cuts_are_covered_from_its_model_and_its_intact_state(measured_data):
    table = pd.read_csv(measured_data / "whisper500" / "modes.csv").eval("model = source == 'simulated'")
    cuts, widths = table[~table["model"] & (table["crack_mm"] > 0)], []
    for known in ([0], [0, 100]):
        training = table[table["model"] | table["crack_mm"].isin(known)]
        fit = bs.Severity().fit(
            training, ["f4", "f6", "f7", "f8", "f10"], "crack_mm", simulated="model", **BRIEF | {"draws": 200}
        )
        sized = fit.estimate(cuts)
        widths.append((sized["upper"] - sized["lower"]).to_numpy())
        assert coverage(sized, cuts["crack_mm"]) == 1
    assert (widths[1] < widths[0]).all() and (widths[0] < 0.7 * cuts["crack_mm"]).all()

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.signal import lfilter
from scipy.special import logsumexp

import bayes_shm as bs
from bayes_shm.features.strain._layout import Layout
from bayes_shm.models.strain._likelihood import SPREAD_SHARES, whiten_section
from bayes_shm.models.strain._pooling import pool
from bayes_shm.models.strain._quadrature import Posterior
from tests.models.contract import ModelContract, pymc_log_likelihood

SAVED = Path(__file__).parents[2] / "fixtures" / "format1" / "strain_network.nc"
SMALL = bs.StrainNetwork(degree=1, edge_allowance=0)


def small_layout(counts=(12, 12, 11)):
    """Sections side by side, with every other sensor additive."""
    sections = np.repeat(np.arange(len(counts)), counts)
    x, y = np.random.default_rng(0).uniform(size=(2, len(sections)))
    kinds = np.resize(["additive", "x", "additive", "y"], len(x))
    names = [f"s{i}" for i in range(len(x))]
    return pd.DataFrame({"sensor": names, "x": x + sections, "y": y, "kind": kinds, "section": sections})


LAYOUT = small_layout()


def plane(points):
    return np.column_stack([300 - 40 * points["x"], -90 + 20 * points["y"]])


def small_readings(n=12, seed=0, load=1.0, bump=0.0, layout=LAYOUT):
    """A plane strain field in microstrain, with a bump under the patch s14."""
    rng, (ex, ey), kind = np.random.default_rng(seed), plane(layout).T, layout["kind"].to_numpy()
    pattern = ex * (kind != "y") + ey * (kind != "x") + bump * (layout["sensor"] == "s14").to_numpy()
    noise = rng.normal(size=(n, len(kind))) * np.where(kind == "additive", 5, 1)
    return pd.DataFrame(np.outer(load * rng.uniform(0.5, 1.5, n), pattern) + noise, columns=list(layout["sensor"]))


@pytest.fixture(scope="module")
def healthy():
    return SMALL.fit(small_readings(200), LAYOUT, random_seed=0)


class TestContract(ModelContract):
    spec = SMALL
    columns = {"layout": LAYOUT}
    question = "score"
    weighted = False
    shown = ["typical_roughness", "roughness_spread", "damaged_share", "roughness"]
    altered = {"typical_change": 30}
    rescaled = dict.fromkeys(LAYOUT["sensor"], 1e-6)
    answer_factors = {"damage_probability": 1, "roughness": 1}
    tolerance = 1e-5

    def table(self):
        return small_readings(bump=60)

    def test_numpy_and_pymc_agree_on_the_log_likelihood(self, fit):
        """PyMC observes the pooled pattern, with the coefficients integrated out, in place of single rows."""
        sections, _ = fit.spec._problem(fit._layout, fit._pooled)
        roughness = fit.idata["posterior"]["roughness"].to_numpy()[1, 7]
        tables = [section.log_density(size[None]) for section, size in zip(sections, roughness, strict=True)]
        ours = sum(logsumexp(table) - np.log(table.size) for table in tables)
        assert ours == pytest.approx(pymc_log_likelihood(fit, 1, 7), rel=1e-8)

    def test_arviz_and_comparison_work(self, fit, tree):
        with pytest.warns(bs.DataWarning, match="one strain pattern"):
            super().test_arviz_and_comparison_work(fit, tree)


def test_the_likelihood_and_conditional_draws_match_dense_gaussian_algebra():
    rng, section = np.random.default_rng(0), Layout(LAYOUT).sections[0]
    values, se = rng.normal(size=12), rng.uniform(0.1, 0.5, 12)
    own = whiten_section(section, 1, values, se, 2.0, rng.normal(size=(12, 1)))
    roughness, share, peak = 0.4, SPREAD_SHARES[1], 5
    signal = own.smooth @ own.smooth.T + (roughness * share) ** 2 * own.diffuse @ own.diffuse.T
    signal[peak, peak] += (2.0 * roughness) ** 2
    total = signal + np.diag(se**2)
    assert own.log_density(np.array([roughness]))[0, 1, peak] == pytest.approx(
        stats.multivariate_normal(cov=total).logpdf(values)
    )
    smooth, rough, noise = own.condition(*(np.full(20_000, value) for value in (roughness, share, peak)), rng)
    drawn, gain = smooth @ own.smooth.T + rough @ own.diffuse.T, signal @ np.linalg.inv(total)
    np.testing.assert_allclose(drawn + noise - values, 0, atol=1e-9)
    np.testing.assert_allclose(drawn.mean(axis=0), gain @ values, atol=0.01)
    np.testing.assert_allclose(np.cov(drawn.T), signal - gain @ signal, atol=0.005)


def test_locate_and_the_maps_follow_the_posterior(healthy):
    idata = healthy.idata.copy(deep=True)
    idata["posterior"]["roughness"].values[..., 1] = 0.2
    idata["posterior"]["typical_roughness"].values[...] *= 3
    other = SMALL.from_posterior(idata, healthy.data, LAYOUT)
    np.testing.assert_allclose(healthy.locate()["damage_probability"], 0, atol=0.02)
    np.testing.assert_allclose(other.locate()["damage_probability"], [0, 1, 0], atol=0.05)
    assert other.locate()["roughness"][1] == pytest.approx(0.2, rel=0.1)
    before, after = ((maps["upper"] - maps["lower"]).mean() for maps in (healthy.strain_maps(), other.strain_maps()))
    assert after > 1.1 * before
    with pytest.raises(bs.InputError, match="give the later ones to locate"):
        SMALL.from_posterior(idata, healthy.data, LAYOUT, healthy=healthy.data)


def test_the_quadrature_answers_for_its_own_draws_and_others_answer_for_themselves():
    rows = small_readings(bump=45)
    few, many = (SMALL.fit(rows, LAYOUT, draws=draws, random_seed=1) for draws in (10, 1000))
    xr.testing.assert_identical(few.locate(), SMALL.from_posterior(many.idata, rows, LAYOUT).locate())
    drawn = SMALL.from_posterior(many.idata.isel(draw=slice(1, None)), rows, LAYOUT).locate()
    for name in ("damage_probability", "sensor_probability"):
        assert 0 < abs(drawn[name] - few.locate()[name]).max() < 0.02
    with pytest.warns(bs.SamplingWarning, match="only 36 draws"):
        SMALL.from_posterior(few.idata.isel(draw=slice(1, None)), rows, LAYOUT).locate()


def test_healthy_rows_raise_alarms_at_no_more_than_the_rate_and_a_bump_does(healthy):
    assert 0.04 < healthy.score(small_readings(150, seed=5), false_alarm_rate=0.2)["alarm"].mean() < 0.25
    assert healthy.score(small_readings(10, seed=6, bump=120))["alarm"].all()


def test_quadrature_agrees_with_nuts():
    rows, before = small_readings(bump=25, seed=1), small_readings(seed=2)
    fit = SMALL.fit(before, LAYOUT, random_seed=0)
    result, exact = (
        fit.locate(rows),
        Posterior(fit._change(rows.to_numpy()), fit._later).draws(4000, np.random.default_rng(0)),
    )
    model = SMALL.build(rows, LAYOUT, healthy=before)
    nuts = bs.sample(model, bs.Sampling(draws=700, tune=200, chains=1, random_seed=1, progressbar=False))["posterior"]
    for name, draws in exact.items():
        ours, theirs = np.log(draws), np.log(nuts[name].to_numpy()[0])
        assert np.all(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 0.3 * ours.std(axis=0)), name
        np.testing.assert_allclose(theirs.std(axis=0), ours.std(axis=0), rtol=0.25, err_msg=name)
    typical, spread, share, roughness = (nuts[name].to_numpy()[0].reshape(700, -1) for name in exact)
    damaged = share * SMALL.prior("damage_change").to_scipy().pdf(roughness)
    sound = (1 - share) * stats.lognorm.pdf(roughness, spread, scale=typical)
    np.testing.assert_allclose(result["damage_probability"], (damaged / (damaged + sound)).mean(axis=0), atol=0.04)


@pytest.mark.parametrize("load", [0.3, 1, -30])
def test_a_bump_is_found_and_sized_alike_at_any_load(healthy, load):
    assert healthy.locate(small_readings(200, 1, load))["damage_probability"].max() < 0.1
    result = healthy.locate(small_readings(200, 1, load, bump=40))
    damaged = result.sel(section="1")
    assert damaged["damage_probability"] > 0.8
    assert result["damage_probability"].drop_sel(section="1").max() < 0.1
    assert 1 / 3 < damaged["roughness"] / (40 / 170) < 3  # the bump over the section's strain level
    assert damaged["nearest_patch"] == result["sensor_probability"].idxmax() == "s14"


def test_a_healthy_state_explains_away_a_bump_that_was_always_there():
    fit = SMALL.fit(small_readings(100, bump=60), LAYOUT, random_seed=0)
    assert fit.locate()["damage_probability"].sel(section="1") > 0.9
    assert fit.locate(small_readings(100, 1, load=2, bump=60))["damage_probability"].max() < 0.1


def test_maps_recover_the_field_and_narrow_with_more_rows(healthy):
    maps, one = healthy.strain_maps(points=5), healthy.strain_maps(healthy.data[:1], points=5, ci_prob=0.9)
    truth = plane(maps) * np.sqrt(13 / 12)  # the root mean square of loads between 0.5 and 1.5
    np.testing.assert_allclose(maps["mean"], truth, rtol=0.05)
    scaled = truth * float((maps["mean"] * truth).sum() / (truth**2).sum())
    assert ((maps["lower"] < scaled) & (scaled < maps["upper"])).mean() > 0.8
    assert ((one["upper"] - one["lower"]) > 2 * (maps["upper"] - maps["lower"])).mean() > 0.9


def test_row_likelihoods_and_replicates_follow_the_noise(healthy):
    noise = np.where(LAYOUT["kind"] == "additive", 5, 1)
    np.testing.assert_allclose(healthy.noise, noise, rtol=0.15)
    expected = -stats.norm(scale=noise).entropy().sum()
    assert float(healthy.log_likelihood(small_readings(100, 5)).mean()) == pytest.approx(expected, abs=1.5)
    fit = SMALL.fit(healthy.data, LAYOUT, draws=10, chains=1, random_seed=0)
    difference = fit.replicate(np.random.default_rng(0))["strain"] - healthy.data.to_numpy()
    np.testing.assert_allclose(difference.var(axis=0, ddof=1).mean(axis=0) ** 0.5, fit.noise, rtol=0.1)
    assert np.all(difference.mean(axis=0).std(axis=0) < 1.25 * noise)
    assert len(az.summary(healthy.idata, kind="stats")) == 6


def test_pooled_errors_are_honest_with_uneven_and_serially_correlated_noise():
    rng = np.random.default_rng(0)
    pattern, noise, loads = rng.uniform(100, 300, 400), rng.lognormal(1, 0.5, 400), rng.uniform(0.8, 1.2, 300)
    errors = lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], rng.normal(size=(300, 400)), axis=0)
    pooled = pool(np.outer(loads, pattern) + noise * errors, np.full(400, "x"), None)
    scores = (pooled.pattern - pattern * np.sqrt(np.mean(loads**2))) / pooled.pattern_se
    assert scores.std() == pytest.approx(1, abs=0.12)


def test_silent_sensors_and_sections_are_announced_and_do_not_pass_for_damage(healthy):
    rows = small_readings(50, 1, bump=60)
    rows.iloc[:, :12] = rows["s20"] = np.nan
    rows.iloc[3, 30] = np.nan
    with pytest.warns(bs.DataWarning, match="gave none"):
        probability = healthy.locate(rows)["damage_probability"].to_numpy()
    assert probability[0] == pytest.approx(0.09, abs=0.04)  # about the prior share
    assert probability[1] > 0.8 > 0.1 > probability[2]


def test_unloaded_readings_give_no_answer(healthy):
    rows = pd.concat([small_readings(1), small_readings(1, load=0), small_readings(1) * np.nan])
    with pytest.warns(bs.DataWarning, match="missing"), pytest.warns(bs.DataWarning, match="2 row.*no strain"):
        assert healthy.score(rows)["damage_probability"].isnull().all("section").to_numpy().tolist() == [0, 1, 1]
    with pytest.raises(bs.InputError, match="under load"):
        SMALL.fit(small_readings(50, load=0), LAYOUT)


def test_one_row_serves_when_the_layout_gives_the_noise():
    layout = LAYOUT.assign(noise=np.where(LAYOUT["kind"] == "additive", 5, 1))
    assert SMALL.fit(small_readings(1, bump=100), layout, random_seed=0).locate()["damage_probability"].idxmax() == "1"


def test_weak_layouts_are_told_what_they_lack():
    patches = LAYOUT.assign(kind="additive")
    with pytest.warns(bs.DataWarning, match="3 directional sensors"):
        maps = SMALL.fit(small_readings(layout=patches), patches, random_seed=0).strain_maps()
    assert (maps["upper"] - maps["lower"]).min() > 200
    with pytest.warns(bs.DataWarning, match="lower degree"):
        bs.StrainNetwork().fit(small_readings(), LAYOUT)


@pytest.mark.parametrize(
    "options",
    [
        {"degree": 9},
        {"edge_allowance": -1},
        {"spill_allowance": np.inf},
        {"priors": {"damage_change": bs.Prior("Normal", mu=0, sigma=1)}},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(bs.InputError, match=next(iter(options.get("priors", options)))):
        bs.StrainNetwork(**options)


def test_the_catalogue_holds_the_default():
    assert bs.load_spec("strain-network") == bs.StrainNetwork()
    assert bs.load_spec("strain-interior").edge_allowance == 0


def test_a_file_of_format_1_still_opens():
    result = bs.load(SAVED).locate()
    np.testing.assert_allclose(result["damage_probability"], [0.0244, 0.9793, 0.0216], atol=1e-3)
    assert result["nearest_patch"].sel(section="1") == "s14"


def fit_plate(case, seed, **options):
    plate = bs.simulate.plate_strains(case, random_seed=seed, **options)
    return plate, bs.StrainNetwork().fit(plate.readings, plate.layout, draws=10, random_seed=0)


@pytest.mark.parametrize("case", ["I", "II"])
def test_large_damage_on_a_plate_is_found_with_no_history(case):
    plate, fit = fit_plate(case, 0)
    probability = fit.locate()["damage_probability"].to_series()
    assert tuple(probability.index[probability > 0.5]) == plate.damaged_sections


def test_small_damage_between_patches_is_found_against_the_healthy_state():
    plate = bs.simulate.plate_strains("III", n_records=10_000, random_seed=1)
    result = fit_plate("rectangle", 0, n_records=10_000)[1].locate(plate.readings)
    assert (result["damage_probability"] > 0.5).to_numpy().tolist() == [True] + 8 * [False]
    assert result["nearest_patch"].sel(section="1") == plate.nearest_patches[0]


@pytest.mark.parametrize("options", [{"load": 0.25}, {"load": 2}, {"patch_noise": 0, "grating_noise": 0}])
def test_a_healthy_plate_is_not_flagged_even_at_its_root(options):
    assert fit_plate("rectangle", 0, **options)[1].locate()["damage_probability"].max() < 0.5


def test_pooling_in_chunks_changes_nothing_and_a_fit_holds_the_readings_once(monkeypatch):
    plate = bs.simulate.plate_strains("blade", n_records=300, random_seed=1)
    readings = plate.readings.rolling(3, min_periods=1).mean()  # so that neighbouring rows are correlated
    whole = bs.StrainNetwork().fit(readings, plate.layout, draws=4, random_seed=1)
    monkeypatch.setattr("bayes_shm._shared._CHUNK_VALUES", 10_000)
    parts = bs.StrainNetwork().fit(readings, plate.layout, draws=4, random_seed=1)
    np.testing.assert_allclose(parts._state.to_dataarray(), whole._state.to_dataarray(), rtol=1e-9)
    assert np.shares_memory(whole._data.to_numpy(), whole.idata["observed_data"]["strain"].to_numpy())

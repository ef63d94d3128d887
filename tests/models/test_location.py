from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import signal, special, stats

import bayes_shm as bs
from bayes_shm.inference._internals._density import Density
from bayes_shm.models.location._sampler import Damages, _from_scores
from bayes_shm.simulate import Beam, Crack, cracked_beam_shapes
from tests.models.contract import ModelContract, pymc_log_likelihood

SMALL = {"draws": 150, "chains": 1, "random_seed": 1}
ONE = bs.DamageLocation(max_damages=1)
MODES = ["mode_1", "mode_2", "mode_3"]
STEPPED = Beam(masses=((0.4, 0.1),), cracks=(Crack(0.7, 0.6, 0.4),))


def shapes(*cracks, snr_db=60, random_seed=1, **options):
    return cracked_beam_shapes(cracks, snr_db=snr_db, random_seed=random_seed, **options)


def first(fit):
    return fit.locate().to_dataframe().iloc[0]


def dense_log_likelihood(fit, chain, draw):
    """The density of the readings by SciPy's multivariate t, one envelope and one number of stretches at a time."""
    survey, at = fit._survey, fit.idata["posterior"].to_dataset().isel(chain=[chain], draw=draw)
    target, terms = fit.spec._target(survey), []
    alpha, beta = fit.spec.prior("noise_variance").parameters.values()
    for count, prior in enumerate(target.count_prior):
        damages = Damages(np.array([count]), at["centre"].values, at["extent"].values, at["flexibility"].values)
        patterns = np.concatenate([pattern for slot in target.patterns(damages) for pattern in slot], axis=1)
        terms.append(np.log(prior))
        for m, (rotation, precision) in enumerate(zip(target.problem.rotation, target.problem.precision, strict=True)):
            read, bending = np.isfinite(survey.observed[m]), fit.spec.signature == "bending"
            n, size = read.sum(), survey.scale[m]
            rotated, own = survey.observed[m, read] @ rotation[read, :n], patterns[m, :, :n]
            mean, extra = (size * own.sum(axis=0), 0) if bending else (np.zeros(n), own.T @ own)
            densities = []
            for column in precision[:n].T:
                root = np.linalg.cholesky((np.diag(1 / column) + extra) * size**2 * beta / alpha)
                white = stats.multivariate_t.logpdf(np.linalg.solve(root, rotated - mean), np.zeros(n), df=2 * alpha)
                densities.append(white - np.log(np.diag(root)).sum())
            shares = [1.0] if survey.is_sparse else [0.6, 0.2, 0.2]  # of each correlation
            count = len(densities) // len(shares)
            terms[-1] += special.logsumexp(densities, b=np.repeat(shares, count) / count)
    return special.logsumexp(terms)


class TestContract(ModelContract):
    spec = bs.DamageLocation(max_damages=2)
    columns = {"positions": "position", "modes": ["mode_1", "mode_2"]}
    question = "profile"
    weighted = False
    shown = ["position", "length", "intensity", "stiffness_loss", "n_damages", "noise"]
    altered = {"position": 0.5}
    rescaled = {"mode_1": 1e-6, "mode_2": -1e6, "position": 1e3}
    answer_factors = {"damage_probability": 1, "stiffness_loss": 1}

    def table(self):
        return shapes(Crack(0.45, 0.1, 0.4), positions=24, n_modes=2)

    def test_numpy_and_pymc_agree_on_the_log_likelihood(self, fit):
        """The graph integrates the shapes out, so it is held to the joint density of all the readings."""
        assert pymc_log_likelihood(fit, 1, 7) == pytest.approx(dense_log_likelihood(fit, 1, 7), rel=1e-6)

    def test_replicated_readings_scatter_by_the_noise(self, fit):
        tree = fit.to_arviz()
        residual = tree["posterior_predictive"]["shape"].mean(["chain", "draw"]) - tree["observed_data"]["shape"]
        assert float(residual.std()) == pytest.approx(1e-3, rel=0.5)  # the fitted shapes take up a part
        assert fit.draws("noise").mean() == pytest.approx(1e-3, rel=0.3)

    def test_the_answers_agree_with_one_another(self, fit):
        counts = fit.count_probability
        expected = float(counts @ counts.n_damages)
        assert float(counts.sum()) == pytest.approx(1)
        assert float(fit.position_density().integrate("position")) == pytest.approx(expected, abs=0.02)
        profile = fit.profile(pd.DataFrame({"position": [0.45, 0.2]}))
        np.testing.assert_allclose(profile["damage_probability"], [1, 0], atol=0.05)
        np.testing.assert_allclose(profile["stiffness_loss"], [0.4, 0], atol=0.08)
        assert "Probability of damage 1.000" in str(fit)
        assert "position[0]" in fit._repr_html_() and "position[1]" not in fit._repr_html_()
        with pytest.raises(bs.InputError, match="outside"):
            fit.profile(pd.DataFrame({"position": [1.5]}))


class TestSampler:
    def test_it_agrees_with_nuts_on_the_pymc_model(self):
        """The priors leave one peak, which is all that NUTS can explore."""
        priors = {"centre": bs.Prior("Uniform", lower=0.35, upper=0.48), "extent": bs.Prior("Beta", alpha=30, beta=40)}
        spec = ONE.replace(priors=priors)
        table = shapes(Crack(0.45, 0.1, 0.3), positions=16, n_modes=2, snr_db=55)
        fit = spec.fit(table, chains=2, random_seed=1)
        settings = bs.Sampling(draws=300, tune=100, chains=1, target_accept=0.7, random_seed=1, progressbar=False)
        nuts = bs.sample(spec.build(table), settings)["posterior"]
        assert fit.damage_probability == pytest.approx(float(nuts["count_probability"][..., 1].mean()), abs=0.05)
        for name in ("centre", "extent", "flexibility"):
            assert stats.ks_2samp(fit.draws(name).ravel(), nuts[name].values.ravel()).statistic < 0.15, name

    def test_doubtful_evidence_is_that_of_plain_integration_over_the_prior(self):
        spec, rng, n = bs.DamageLocation(max_damages=2, prior_probability=0.3), np.random.default_rng(0), 30_000
        fit = spec.fit(shapes(Crack(0.5, 0.08, 0.22), positions=16, n_modes=2, snr_db=40), random_seed=1)
        target = spec._target(fit._survey)
        draws = rng.random((n, 2)), rng.beta(1, 2, (n, 2)), rng.lognormal(-0.5, 1.2, (n, 2))
        patterns = target.patterns(Damages(np.full(n, 2), *draws))
        evidence = [np.exp(target.log_likelihood(patterns[:k])).mean() for k in range(3)] * target.count_prior
        assert 0.1 < fit.damage_probability < 0.95
        np.testing.assert_allclose(np.bincount(fit.draws("n_stretches")) / 2000, evidence / evidence.sum(), atol=0.04)
        assert fit.log_evidence == pytest.approx(np.log(evidence.sum()), abs=0.15)

    def test_with_few_damaged_draws_all_are_weighted_to_say_where_it_would_be(self):
        """The prior odds do not change the posterior given damage."""
        table = shapes(Crack(0.5, 0.08, 0.22), positions=16, n_modes=2, snr_db=40)
        rare, usual = (ONE.replace(prior_probability=p).fit(table, random_seed=1) for p in (0.002, 0.9))
        assert rare.damage_probability < 0.03 < 0.5 < usual.damage_probability
        names = ["lower", "upper", "length"]
        assert first(rare)[names].tolist() == pytest.approx(first(usual)[names].tolist(), abs=0.06)

    def test_the_free_signature_has_the_right_density_with_a_missing_point(self):
        table = shapes(Crack(0.45, 0.1, 0.4), positions=10, n_modes=2)
        table.loc[3, "mode_2"] = np.nan
        fit = ONE.replace(signature="free").fit(table, **SMALL)
        assert pymc_log_likelihood(fit, 0, 3) == pytest.approx(dense_log_likelihood(fit, 0, 3), rel=1e-6)
        assert np.isfinite(Density(fit.model, "numpy")(np.zeros(3))[1]).all()
        assert np.isfinite(fit.log_likelihood()).all()

    @pytest.mark.parametrize(
        "prior",
        [
            bs.Prior("Exponential", lam=3),
            bs.Prior("Gamma", alpha=2, beta=3),
            bs.Prior("HalfCauchy", beta=2),
            bs.Prior("HalfNormal", sigma=2),
            bs.Prior("HalfStudentT", nu=4, sigma=2),
            bs.Prior("InverseGamma", alpha=3, beta=2),
        ],
        ids=str,
    )
    def test_priors_mean_what_they_mean_in_pymc(self, prior):
        distribution = getattr(pm, prior.distribution).dist(**prior.parameters)
        draws = pm.draw(distribution, 5000, random_seed=1, mode="FAST_COMPILE")
        assert np.mean(draws < _from_scores(prior)(np.array(0.5))) == pytest.approx(special.ndtr(0.5), abs=0.02)


class TestRecovery:
    def test_two_cracks_are_counted_and_placed(self):
        fit = bs.DamageLocation().fit(shapes(Crack(0.3, 0.05, 0.5), Crack(0.7, 0.08, 0.4)), **SMALL)
        found = fit.locate().sortby("position")
        assert int(fit.count_probability.idxmax()) == 2
        np.testing.assert_allclose(found["position"], [0.3, 0.7], atol=0.01)
        np.testing.assert_allclose(found["intensity"], [0.05, 0.08 * 0.4 / 0.6], rtol=0.15)

    @pytest.mark.parametrize("snr_db", [60, None])
    def test_a_strong_taper_is_not_damage(self, snr_db):
        assert bs.DamageLocation().fit(shapes(beam=Beam(taper=0.8), snr_db=snr_db), **SMALL).damage_probability < 0.1

    def test_uneven_unsorted_and_missing_points(self):
        table = shapes(Crack(0.6, 0.06, 0.4), positions=np.random.default_rng(0).random(40))
        table.loc[[0, 5, 9], "mode_1"] = np.nan
        assert first(ONE.fit(table, **SMALL))["position"] == pytest.approx(0.6, abs=0.01)

    def test_a_step_in_section_is_damage_until_declared_or_in_the_reference(self):
        intact, cracked = shapes(beam=STEPPED), shapes(Crack(0.75, 0.06, 0.4), beam=STEPPED)
        healthy = shapes(beam=STEPPED, random_seed=2)[["mode_3", "position", "mode_1", "mode_2"]] * [-2, 1, 3, 1]
        assert ONE.fit(intact, **SMALL).damage_probability > 0.9
        for spec, options in [(ONE.replace(known_features=[0.4]), {}), (ONE, {"reference": healthy})]:
            assert spec.fit(intact, **options, **SMALL).damage_probability < 0.1
            fit = spec.fit(cracked, **options, **SMALL)
            assert first(fit)["position"] == pytest.approx(0.75, abs=0.01)
            xr.testing.assert_identical(fit.refit(fit.data).locate(), fit.locate())

    def test_the_evidence_prefers_the_free_signature_for_a_debond(self):
        table = shapes(snr_db=50)
        opening = np.sin(np.pi * np.clip((table["position"] - 0.45) / 0.12, 0, 1))
        table[["mode_1", "mode_2", "mode_3"]] += np.outer(opening, [0.02, -0.03, 0.05])
        free = bs.load_spec("location-debond").fit(table, **SMALL)
        assert first(free)[["position", "length"]].tolist() == pytest.approx([0.51, 0.12], abs=0.015)
        assert free.log_evidence > bs.load_spec("location-bending").fit(table, **SMALL).log_evidence + 10
        np.testing.assert_allclose(free.draws("noise").mean(axis=0), 10**-2.5, rtol=0.3)

    def test_modes_identified_from_vibration_serve_as_they_come(self, tmp_path):
        x, rng = np.arange(1, 17) / 16, np.random.default_rng(1)
        modes = Beam(cracks=(Crack(0.55, 0.08, 0.5),), n_elements=48).modes(3, x)
        poles = np.exp(2 * np.pi * modes.frequencies * (-0.02 + 1j) / 40)
        response = np.array(
            [signal.lfilter([1 - abs(pole)], [1, -pole], rng.normal(size=8000)).real for pole in poles]
        ).T
        signals = (response / response.std(axis=0)) @ modes.shapes + rng.normal(0, 0.02, (8000, 16))
        found = bs.modal.identify(signals, sampling_rate=40, max_frequency=15)
        fit = ONE.fit(found, positions=x, **SMALL)
        assert first(fit)[["probability", "position"]].tolist() == pytest.approx([1, 0.55], abs=0.03)
        weighted = ONE.fit(found, positions=x, errors=found["shape_se"], **SMALL)
        assert first(weighted)[["probability", "position"]].tolist() == pytest.approx([1, 0.55], abs=0.03)
        fit.save(tmp_path / "fit.nc")
        xr.testing.assert_identical(bs.load(tmp_path / "fit.nc").log_likelihood(), fit.log_likelihood())

    def test_an_array_gives_what_its_table_gives(self):
        table = shapes(Crack(0.6, 0.06, 0.4), positions=16)
        array = table.drop(columns="position").to_numpy().T
        fits = ONE.fit(array, table["position"], [0, 2], **SMALL), ONE.fit(table, modes=["mode_1", "mode_3"], **SMALL)
        xr.testing.assert_allclose(*(fit.locate() for fit in fits))


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"known_features": [400.0]}, {}, "units of the positions"),
        ({"known_features": [0.3, 0.6]}, {}, "need 16 readings"),
        ({"max_extent": 0.5}, {}, "max_extent"),
        ({"priors": {"noise_variance": bs.Prior("HalfNormal", sigma=1)}}, {}, "InverseGamma"),
        ({}, {"positions": "span"}, "span"),
        ({}, {"modes": ["mode_1", "mode_2"], "reference": ["mode_3"]}, "one for each"),
        ({}, {"reference": shapes(positions=13)}, "same sensors"),
        ({}, {"errors": [0.1, 0.2]}, "one for each of the 3 modes"),
        ({}, {"errors": 0.0}, "positive"),
        ({}, {"reference": [shapes(positions=12)] * 2}, "identical"),
        ({}, {"draws": 10}, "at least 100"),
    ],
)
def test_bad_requests_are_explained(options, arguments, message):
    with pytest.raises(bs.InputError, match=message):
        bs.DamageLocation(**options).fit(shapes(positions=12), **arguments)


class TestWrongReadings:
    def test_correlated_errors_are_not_damage(self):
        table, errors = shapes(snr_db=None), np.random.default_rng(5).normal(0, 2e-3, (45, 3))
        table[MODES] += signal.lfilter([1], [1, -0.7], errors, axis=0)
        assert ONE.replace(correlated_errors=False).fit(table, **SMALL).damage_probability > 0.5
        assert ONE.fit(table, **SMALL).damage_probability < 0.5

    @pytest.mark.parametrize("cracks", [(), (Crack(0.3, 0.06, 0.4),)])
    def test_a_faulty_sensor_is_named_and_left_out(self, cracks, tmp_path):
        table = shapes(*cracks, snr_db=50)
        table.loc[35, MODES] *= 1.06
        with pytest.warns(bs.DataWarning, match="sensor at '0.8'"):
            fit = bs.DamageLocation(max_damages=2).fit(table, **SMALL)
        assert int(fit.count_probability.idxmax()) == len(cracks)
        fit.save(tmp_path / "fit.nc")
        assert bs.load(tmp_path / "fit.nc").check(quiet=True).problems == fit.check(quiet=True).problems
        kept = ONE.replace(faulty_sensor=False).fit(table, **SMALL)
        assert kept.draws("noise").mean() > 1.5 * fit.draws("noise").mean()

    def test_stated_errors_weigh_the_sensors(self):
        table = shapes(Crack(0.3, 0.08, 0.3), snr_db=None, positions=24, n_modes=2)
        errors = np.where(table["position"] > 0.6, 3e-2, 1e-3)
        table[MODES[:2]] += np.random.default_rng(0).normal(0, errors, (2, 24)).T
        fit = ONE.fit(table.assign(a=errors, b=errors), errors=["a", "b"], **SMALL)
        assert first(fit)[["probability", "position"]].tolist() == pytest.approx([1, 0.3], abs=0.02)
        assert ONE.fit(table, **SMALL).damage_probability < 0.9
        scatter = fit.replicate(np.random.default_rng(0))["shape"].std(axis=0)
        assert scatter[:, -3:].mean() > 10 * scatter[:, :3].mean()
        xr.testing.assert_allclose(fit.refit(fit.data).locate(), fit.locate())
        at = Density(fit.model, "numpy")
        scaled = Density(ONE.build(table, errors=2 * np.tile(errors, (2, 1))), "numpy")
        assert np.isfinite(at(np.zeros(3))[0]) and at(np.zeros(3))[0] > scaled(np.zeros(3))[0]

    def test_repeats_give_the_error_of_their_mean(self):
        repeats = [shapes(snr_db=40, random_seed=k) * [1, k - 2.5, 1, -3] for k in range(4)]
        alone, paired = (ONE.fit(repeats, reference=healthy, **SMALL) for healthy in (None, shapes(snr_db=40)))
        np.testing.assert_allclose(alone._survey.errors, 0.01 / 2, rtol=0.2)
        np.testing.assert_allclose(paired._survey.errors, 0.01 * np.sqrt(1 / 4 + 1), rtol=0.2)
        assert paired.status == "no change found"

    def test_stiffening_and_a_smooth_change_do_not_read_as_health(self, capsys):
        healthy = shapes(random_seed=2)
        with pytest.warns(bs.DataWarning, match="stiffer.*swapped"):
            swapped = ONE.fit(healthy, reference=shapes(Crack(0.5, 0.08, 0.4)), **SMALL)
        with pytest.warns(bs.DataWarning, match="no local loss"):
            tapered = ONE.fit(shapes(beam=Beam(taper=0.1)), reference=healthy, **SMALL)
        assert swapped.status == tapered.status == "changed, but not explained"
        assert tapered.check().table["change"].max() > 3 and "Do not read this as health" in capsys.readouterr().out
        few = ONE.fit(shapes(positions=9), **SMALL)
        assert "With 9 sensors" in few.check(quiet=True).problems[-1]

    def test_one_ill_identified_mode_is_no_change(self):
        now = shapes(snr_db=80)
        now[["mode_2", "mode_3"]] += 0.03 * now[["mode_1"]].to_numpy()
        assert ONE.fit(now, reference=shapes(snr_db=80, random_seed=2), **SMALL).status == "no change found"

    def test_few_sensors_keep_a_clear_cut_and_the_free_signature_points_to_it(self):
        now, healthy = (
            shapes(*cracks, positions=9, snr_db=70, random_seed=len(cracks)) for cracks in ([Crack(0.5, 0.1, 0.6)], [])
        )
        found = first(ONE.fit(now, reference=healthy, **SMALL))
        assert found["probability"] > 0.9 and found["lower"] + 0.01 < 0.5 < found["upper"] - 0.01
        with pytest.warns(bs.DataWarning, match="signature='bending'"):
            assert ONE.replace(signature="free").fit(now, reference=healthy, **SMALL).status != "no change found"


def test_a_fit_saved_in_format_1_still_opens():
    fit = bs.load(Path(__file__).parents[1] / "fixtures" / "format1" / "location.nc")
    assert first(fit)[["probability", "position", "length"]].tolist() == pytest.approx([1, 0.45, 0.1], abs=0.015)
    assert fit.log_likelihood().shape == (2, 100, 24)
    assert fit.status == "damaged" and not fit.spec.correlated_errors

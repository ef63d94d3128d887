import arviz as az
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import xarray as xr
from scipy import sparse, special, stats

import bayes_shm as bs
from bayes_shm.models.location._sampler import Damages
from bayes_shm.models.updating._likelihood import LOSS, NU, block_densities, log_likelihood
from bayes_shm.models.updating._posterior import kinds_of
from bayes_shm.models.updating._responses import changed_modes
from bayes_shm.simulate import Beam, Crack, cracked_beam_shapes
from tests.models.contract import PyMCContract, pymc_log_likelihood

SMALL = {"draws": 200, "chains": 1, "random_seed": 1}
CANTILEVER = bs.ModelUpdating(structure=bs.Structure.beam(1, ("clamped", "free"), n_parts=16), max_damages=2)
FRAME = bs.Structure.shear_frame([2, 2, 2, 1.5, 1], [5e3, 4e3, 4e3, 3e3, 2e3])
BUILDING = bs.ModelUpdating(structure=FRAME, max_damages=2)
HERTZ = FRAME.modes(4)["frequency"].to_numpy()


def read(*cracks, seed):
    """Six sensors on a tapered cantilever, by the simulator's own elements; the model knows nothing of the taper."""
    return cracked_beam_shapes(cracks, beam=Beam(taper=0.2), positions=6, snr_db=55, random_seed=seed)


def storeys(loss, seed, gain=1.0):
    modes, rng = FRAME.modes(3, stiffness_loss=loss), np.random.default_rng(seed)
    shape = modes["shape"] * gain + rng.normal(0, 0.003, (3, 5))
    return modes.assign(shape=shape, frequency=modes["frequency"] * rng.normal(1, 0.001, 3))


def chances(fit):
    return fit.parts()["damage_probability"].to_numpy()


@pytest.fixture(scope="module")
def cracked():
    return CANTILEVER.fit(read(Crack(0.4, 0.15, 0.35), seed=1), read(seed=2), **SMALL | {"chains": 2})


class TestContract(PyMCContract):
    spec, columns = CANTILEVER, {}
    weighted = False
    answer_factors = {"damage_probability": 1, "stiffness_loss": 1}
    shown, altered = ["position", "length", "intensity", "n_damages"], {"stiffness_loss": 0.3}

    def answer(self, fit, rows):
        return fit.parts()

    @pytest.fixture(scope="class")
    @classmethod
    def fit(cls, cracked):
        return cracked

    @pytest.fixture(scope="class")
    @classmethod
    def data(cls, cracked):
        return cracked.data


class TestStructure:
    @pytest.mark.parametrize(
        ("supports", "piers", "roots"),
        [
            (("pinned", "pinned"), (), [np.pi, 2 * np.pi]),
            (("clamped", "free"), (), [1.87510, 4.69409]),
            (("free", "free"), (), [4.73004, 7.85320]),
            (("pinned", "pinned"), (1.0,), [2 * np.pi, 2 * 3.92660]),
        ],
    )
    def test_beams_have_the_textbook_frequencies(self, supports, piers, roots):
        modes = bs.Structure.beam(2, supports, piers=piers, bending_stiffness=18, mass_per_length=2).modes(2)
        np.testing.assert_allclose(modes["frequency"], 3 * (np.array(roots) / 2) ** 2 / (2 * np.pi), rtol=1e-4)

    def test_a_uniform_frame_has_its_closed_form(self):
        found = bs.Structure.shear_frame([1] * 4, [1] * 4).modes(4)["frequency"]
        np.testing.assert_allclose(found, np.sin(np.arange(1, 8, 2) * np.pi / 18) / np.pi)

    def test_the_reduced_problem_agrees_with_the_whole_one(self):
        beam, at = bs.Structure.beam(1, ("clamped", "pinned"), bending_stiffness=[2, 1, 1]), np.arange(1, 8) / 8
        ratios, shapes = next(changed_modes(beam, np.arange(3), beam._reading(at), [(5, 11)], np.array([0.2])))
        intact, whole = beam.modes(3), beam.modes(3, at, stiffness_loss=0.8 * np.isin(range(24), range(5, 11)))
        np.testing.assert_allclose(ratios[0], (intact["frequency"] / whole["frequency"]) ** 2, rtol=1e-4)
        np.testing.assert_allclose(abs(shapes[0]) / abs(shapes[0]).max(1)[:, None], abs(whole["shape"]), atol=1e-3)

    def test_matrices_of_ones_own_find_their_weak_spring_and_round_trip(self, tmp_path):
        pairs = {"left": (0, 1), "right": (1, 2), "brace": (0, 2)}
        parts = {name: np.outer(*[np.eye(3)[i] - np.eye(3)[j]] * 2) * (1 + i + j) for name, (i, j) in pairs.items()}
        mass, ground = np.diag([1.0, 2, 4]), np.diag([3.0, 0, 0])
        spec = bs.ModelUpdating(structure=bs.Structure.from_matrices(sparse.csr_array(mass), parts, rest=ground))
        (tmp_path / "spec.toml").write_text(spec.to_toml())
        assert bs.load_spec(tmp_path / "spec.toml") == spec
        (now, shapes), (before, healthy) = (
            scipy.linalg.eigh(ground + sum(parts.values()) - loss * parts["right"], mass) for loss in (0.3, 0)
        )
        hertz = {"frequencies": np.sqrt(now), "reference_frequencies": np.sqrt(before)}
        found = spec.fit(shapes.T, healthy.T, **hertz, **SMALL).parts().sel(part="right")
        assert [found["damage_probability"], found["stiffness_loss"]] == pytest.approx([1, 0.3], abs=0.03)


class TestPosterior:
    def test_a_crack_is_found_by_six_sensors_though_the_model_is_wrong(self, cracked):
        found = cracked.locate().isel(damage=0)
        assert cracked.status == "damaged" and found.lower < 0.4 < found.upper < found.lower + 0.15
        assert float(found.intensity) == pytest.approx(0.15 * 0.35 / 0.65, rel=0.25)
        assert cracked.check(quiet=True).table["explained"].min() > 0.8
        assert "0.375 to 0.4375: " in str(cracked)

    def test_numpy_agrees_with_the_graph_and_with_scipy(self, cracked):
        problem, at = cracked._problem, [cracked.draws(name)[[207]] for name in ("centre", "extent", "flexibility")]
        by_count = np.array([sum(problem.patterns(Damages(np.array([k]), *at)))[0] for k in range(3)])
        ours = special.logsumexp(log_likelihood(np, problem.blocks, problem.changes, by_count), b=problem.count_prior)
        assert pymc_log_likelihood(cracked, 1, 7) == pytest.approx(ours, abs=1e-3)
        block, terms = problem.blocks[0], []
        axes = scipy.linalg.orth(block.whitening[0])
        residual, power = (problem.changes - by_count[1])[block.rows] @ axes, np.mean(by_count[1, block.rows] ** 2)
        for whitening in block.whitening:
            shape = np.linalg.inv(axes.T @ whitening @ whitening.T @ axes)
            for prior, variance in zip(
                block.log_prior[: -block.n_stray], block.noise + block.model_error * power, strict=False
            ):
                terms.append(prior + stats.multivariate_t.logpdf(residual, shape=variance * shape, df=NU))
        usual = block_densities(np, block, problem.changes, by_count[[1]])[0]
        assert usual[0] == pytest.approx(special.logsumexp(terms) - np.log(3), abs=1e-3)

    def test_doubtful_evidence_is_that_of_plain_integration_over_the_prior(self):
        rng, n, now = np.random.default_rng(0), 40_000, FRAME.modes(4, stiffness_loss=[0, 0.3, 0, 0, 0])["frequency"]
        fit = BUILDING.fit(
            frequencies=now,
            reference_frequencies=HERTZ,
            frequency_errors=0.025 * HERTZ,
            draws=500,
            chains=2,
            random_seed=1,
        )
        problem, count = fit._problem, rng.choice(3, n, p=fit._problem.count_prior)
        events = Damages(count, rng.random((n, 2)), rng.beta(1, 2, (n, 2)), rng.lognormal(-0.8, 1.1, (n, 2)))
        weight = np.exp(log_likelihood(np, problem.blocks, problem.changes, sum(problem.patterns(events))))
        damaged = (kinds_of(problem, events) == LOSS).any(axis=1)
        assert damaged.mean() == pytest.approx(0.2, abs=0.01) and 0.1 < fit.damage_probability < 0.9
        assert fit.damage_probability == pytest.approx(weight @ damaged / weight.sum(), abs=0.06)
        assert fit.log_evidence == pytest.approx(np.log(weight.mean() / problem.unit.prod()), abs=0.3)

    def test_it_is_saved_refitted_and_open_to_arviz(self, cracked, tmp_path):
        cracked.save(tmp_path / "fit.nc")
        loaded = bs.load(tmp_path / "fit.nc")
        xr.testing.assert_identical(loaded.locate(), cracked.locate())
        xr.testing.assert_identical(loaded.refit(loaded.data).parts(), cracked.parts())
        tree = loaded.to_arviz()
        assert len(az.summary(tree, var_names="intensity")) and np.isfinite(tree["log_likelihood"]["change"]).all()
        replicated = tree["posterior_predictive"]["change"].median(["chain", "draw"])
        assert np.corrcoef(replicated, tree["observed_data"]["change"])[0, 1] > 0.9
        prior = CANTILEVER.prior_predictive(cracked.data, draws=3, random_seed=1)
        assert np.isfinite(prior["prior_predictive"]["change"]).all()

    def test_two_storeys_are_told_apart_in_any_units_and_order_of_modes(self):
        now, before = storeys([0.2, 0, 0, 0.35, 0], 1), storeys(None, 2)
        now = now.assign(shape=now["shape"] * -1e6).isel(mode=[2, 0, 1])
        parts = BUILDING.fit(now, before.assign(shape=before["shape"] * 1e-6), **SMALL).parts()
        np.testing.assert_allclose(parts["stiffness_loss"], [0.2, 0, 0, 0.35, 0], atol=0.04)
        assert parts["upper"][3] - parts["lower"][3] > 0.12  # the model's sensitivity is not known exactly

    def test_a_monitors_changes_place_the_damage(self):
        rng, names = np.random.default_rng(0), ["f1", "f2", "f3", "f4"]
        weaker = FRAME.modes(4, stiffness_loss=[0, 0, 0.1, 0, 0])["frequency"].to_numpy()
        healthy, later = (
            pd.DataFrame(hertz * rng.normal(1, 0.003, (80, 4)), columns=names) for hertz in (HERTZ, weaker)
        )
        baseline = bs.load_spec("baseline-mahalanobis").fit(healthy, names, draws=50, random_seed=1, progressbar=False)
        fit = BUILDING.fit(baseline.monitor(later), reference_frequencies=healthy.mean(), **SMALL)
        assert chances(fit)[2] > 0.9 and fit.parts()["loss_if_damaged"][2] == pytest.approx(0.1, abs=0.02)
        np.testing.assert_allclose(fit.data["error"] / HERTZ, 0.003 * np.sqrt(2 / 80), rtol=0.6)
        with pytest.warns(bs.DataWarning, match="probability of only"):
            BUILDING.build(baseline.monitor(healthy), reference_frequencies=healthy.mean())


class TestOtherChanges:
    def test_an_unchanged_beam_is_clear_and_a_blind_one_says_so(self):
        fit = CANTILEVER.fit([read(seed=k) for k in range(3)], read(seed=4), **SMALL)
        assert fit.status == "no change found" and fit.damage_probability < 0.1
        np.testing.assert_allclose(fit.data["error"], 10**-2.75 * np.sqrt(4 / 3), rtol=0.5)
        blind = CANTILEVER.fit(frequencies=[1.0], reference_frequencies=[1.0], **SMALL).check(quiet=True).problems[-1]
        assert "cannot rule out" in blind and "0.875 to" in blind and "'0.0625 to" not in blind

    def test_swapped_states_read_as_stiffening(self):
        with pytest.warns(bs.DataWarning, match="swapped"):
            fit = BUILDING.fit(storeys(None, 1), storeys([0, 0.2, 0, 0, 0], 2), **SMALL)
        assert fit.status == "changed, but not explained"
        assert np.median(fit.draws("stiffness_loss")[:, 1]) == pytest.approx(-0.25, abs=0.07)

    @pytest.mark.parametrize("loss", [0, 0.2])
    def test_a_changed_gain_is_the_sensors_fault(self, loss):
        with pytest.warns(bs.DataWarning, match="gain of the sensor at 4"):
            fit = BUILDING.fit(storeys([loss, 0, 0, 0, 0], 1, [1, 1, 1, 0.9, 1]), storeys(None, 2), **SMALL)
        np.testing.assert_allclose(chances(fit), [loss > 0, 0, 0, 0, 0], atol=0.15)

    def test_a_change_that_no_damage_makes_is_not_explained(self):
        now, before = read(seed=1), read(seed=2)
        now[["mode_2", "mode_3"]] += 0.05 * np.array([[1, -1, 1, -1, 1, -1], [1, 1, -1, 1, -1, -1]]).T
        with pytest.warns(bs.DataWarning, match="more than its errors and any damage explain"):
            fit = CANTILEVER.fit(now, before, errors=0.002, **SMALL)
        assert fit.status == "changed, but not explained"

    def test_a_wrong_structure_is_announced(self):
        spec = CANTILEVER.replace(structure=bs.Structure.beam(1, n_parts=8), max_damages=1)
        with pytest.warns(bs.DataWarning, match="unlike the model's mode"), pytest.warns(match="stand on supports"):
            spec.fit(read(seed=1), read(seed=2), model_modes=[1, 2, 3], **SMALL)
        with pytest.warns(bs.DataWarning, match="one factor should serve"):
            spec.fit(frequencies=[1, 2], reference_frequencies=[1, 2], **SMALL)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bs.Structure.beam(1, ("hinged", "free")), "pinned"),
        (lambda: bs.Structure.beam(1, "pinned"), "both ends"),
        (lambda: bs.Structure.beam(1, piers=[0.999]), "n_parts"),
        (lambda: bs.Structure.shear_frame([1, 1, 1], [1]), "one fewer"),
        (lambda: bs.Structure.shear_frame([1, -1], [1, 1]), "masses must be positive"),
        (lambda: bs.Structure.from_matrices(np.eye(2), {"a": np.eye(3)}), "Part 'a' has shape"),
        (lambda: bs.Structure.from_matrices(np.eye(2), {"a": [[1, 1], [0, 1]]}), "symmetric"),
        (lambda: bs.ModelUpdating(structure="beam"), "no structure"),
        (lambda: CANTILEVER.fit(read(seed=1)), "healthy shapes as reference"),
        (lambda: CANTILEVER.fit(), "Give mode shapes"),
        (lambda: CANTILEVER.fit(read(seed=1) * 1000, read(seed=2) * 1000), "off the structure"),
        (lambda: BUILDING.fit(frequencies=HERTZ), "go together"),
        (lambda: BUILDING.fit(frequencies=[1] * 6, reference_frequencies=[1] * 6), "no mode 6"),
        (lambda: BUILDING.fit(frequencies=HERTZ, reference_frequencies=HERTZ, model_modes=[0, 1, 2, 3]), "from 1"),
        (lambda: BUILDING.fit(frequencies=HERTZ, reference_frequencies=HERTZ, frequency_errors=0), "positive"),
    ],
)
def test_bad_requests_are_explained(call, words):
    with pytest.raises(bs.InputError, match=words):
        call()


def test_the_kyoto_beams_long_shallow_loss_is_placed(measured_data):
    table = pd.read_csv(measured_data / "kyoto_beam" / "shapes.csv").query("measured == 1 and repeat == 0")
    now, before = (table[table["state"] == state].filter(regex="x_m|mode") for state in ("wedg", "rein"))
    found = bs.ModelUpdating(structure=bs.Structure.beam(5.4)).fit(now, before, positions="x_m", **SMALL).locate()
    assert found["probability"][0] > 0.95 and 3.93 < found["lower"][0] < 4.5 < found["upper"][0] < 5.07

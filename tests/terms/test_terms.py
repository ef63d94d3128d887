"""The terms as objects, and the mathematics of their columns."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm import terms
from bayes_shm.terms._block import Basis, Block
from bayes_shm.terms._creep import Bends, Ramps
from bayes_shm.terms._term import Term, _OfCondition

NORMAL, POSITIVE = bs.Prior("Normal", mu=-0.002, sigma=0.0005), bs.Prior("LogNormal", mu=3, sigma=1)
EVERY_KIND = [
    terms.Linear("temp", features="f1", prior=NORMAL),
    terms.Polynomial("level", degree=4),
    terms.Smooth("yaw", knots=6, period=360),
    terms.Knee("temp", position=NORMAL),
    terms.Levels(["wind", "rpm"], clusters=3),
    terms.Levels("state"),
    terms.Interaction("wind", "rpm", curved=True),
    terms.Season("1D", name="day"),
    terms.Lagged("air", tau=POSITIVE),
    terms.Lagged("air", tau=6),
    terms.Creep(shape="settling", tau="30D"),
    terms.Step(pd.Timestamp("2021-05-20 12:00"), group=3),
    terms.Custom("recovery", lambda xp, day, tau: xp.exp(-day / tau), inputs=["day"], parameters={"tau": POSITIVE}),
]


def test_every_kind_round_trips_through_toml_and_through_its_repr(tmp_path):
    spec = bs.Baseline(terms=EVERY_KIND)
    (tmp_path / "spec.toml").write_text(spec.to_toml())
    assert bs.load_spec(tmp_path / "spec.toml") == spec
    assert [eval(repr(term), vars(terms) | {"Prior": bs.Prior}) for term in EVERY_KIND] == EVERY_KIND
    assert all(repr(term) in str(spec) for term in EVERY_KIND)
    assert bs.load_spec(tmp_path / "spec.toml", functions={"recovery": abs}).terms[-1].function is abs
    with pytest.raises(bs.InputError, match="custom term in functions 'recover'"):
        bs.load_spec(tmp_path / "spec.toml", functions={"recover": abs})


def test_a_name_that_was_left_to_the_term_follows_its_options():
    assert terms.Lagged("air", tau=6).replace(tau=12).name == "air_lag_12"
    assert terms.Lagged("air", tau=6, name="deck").replace(tau=12).name == "deck"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bs.Baseline(terms=[terms.Linear("a"), terms.Smooth("a")]), "name 'a' is repeated"),
        (lambda: bs.Baseline(terms=[terms.Season()], drift=True), "With terms, the options 'drift'"),
        (lambda: bs.Baseline(terms=["temp"]), "'temp' is not a term"),
        (lambda: bs.Baseline(terms=[{"kind": "Lag"}]), "Did you mean 'Lagged'"),
        (lambda: terms.Linear("a", feature="f1"), "Did you mean 'features'"),
        (lambda: terms.Linear("a", features=[]), "at least one feature"),
        (lambda: terms.Polynomial("a", degree=0), "degree of Polynomial"),
        (lambda: terms.Lagged("a", tau=-1), "tau of Lagged must be positive"),
        (lambda: terms.Lagged("a", tau="soon"), "tau of Lagged must be positive"),
        (lambda: terms.Lagged("a", tau=NORMAL), "tau of Lagged must be positive"),
        (lambda: terms.Creep(tau=3), "only settling creep has a tau"),
        (lambda: terms.Creep("quick"), "'steady', 'settling', 'changing'"),
        (lambda: terms.Levels(["a", "b"]), "together with clusters"),
        (lambda: terms.Interaction("a", "a"), "two different conditions"),
        (lambda: terms.Step("20/05/2021"), "Step needs a time"),
        (lambda: terms.Custom("own", 3, ["a"]), "must be a function"),
        (lambda: terms.Custom("own", abs), "at least one input"),
    ],
)
def test_bad_options_are_named(make, message):
    with pytest.raises(bs.InputError, match=message):
        make()


@pytest.mark.parametrize("tau", [0.7, 9.0, 140.0])
def test_a_sampled_time_constant_gives_the_running_mean_of_pandas(tau):
    rain = np.random.default_rng(0).gamma(0.3, 5, 1500)
    table = pd.DataFrame({"day": np.arange(1500.0), "rain": rain, "y": np.sin(np.arange(1500))})
    training = bs.Baseline(terms=[terms.Lagged("rain")], serial=False)._prepare(table, ["y"], time="day")
    ours = training.layout.blocks[0].raw(training.situation.inputs, [tau])[:, 0] * np.ptp(rain) + rain.min()
    theirs = pd.Series([rain.mean(), *rain]).ewm(alpha=1 - np.exp(-1 / tau), adjust=False).mean()[1:]
    assert np.abs(ours - theirs).max() < 2e-3 * theirs.std()


@pytest.mark.parametrize("basis", [Ramps(["t"], 4), Bends(["t"], points=[0, 0.5, 1])])
def test_the_paths_of_a_walk_have_its_stated_variance(basis):
    inputs = {"t": np.array([0.5, 1.2, 1.3, 2.5])}
    paths = basis.walk(inputs, np.random.default_rng(0).normal(size=(2, 20_000, 4)))
    np.testing.assert_allclose(paths.var(axis=0), basis.unseen(inputs), rtol=0.04)


def test_a_new_kind_of_term_needs_only_a_basis_and_its_blocks(exact, monkeypatch, tmp_path):
    monkeypatch.setattr(Term, "_kinds", dict(Term._kinds))
    monkeypatch.setattr(Basis, "_kinds", dict(Basis._kinds))

    class Root(Basis, kind="root"):
        def __call__(self, inputs, values=(), xp=np):
            return np.sqrt(np.abs(self._x(inputs)))

        def physical(self, axes):
            return ["size"], np.array([[self._per_unit(axes) ** 0.5]])

    @dataclasses.dataclass(frozen=True, repr=False)
    class SquareRoot(_OfCondition):
        def _blocks(self, setting):
            return [Block(self.name, [Root([self._input(setting)])])]

    x = np.linspace(0, 9, 100)
    table = pd.DataFrame({"x": x, "y": 2 * np.sqrt(x) + np.random.default_rng(0).normal(0, 0.05, 100)})
    exact.replace(trend="auto", terms=[SquareRoot("x")]).fit(table, ["y"], random_seed=1).save(tmp_path / "fit.nc")
    fit = bs.load(tmp_path / "fit.nc")
    assert fit.draws("x").mean() == pytest.approx(2, abs=0.02)
    assert float(fit.effects(table)["corrected"].std()) == pytest.approx(0.05, rel=0.15)

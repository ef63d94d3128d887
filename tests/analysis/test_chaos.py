import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import bayes_shm as bs
from bayes_shm._uq._chaos import Basis, Polynomials, multi_indices
from bayes_shm._uq._marginals import Marginal

CONTINUOUS = [
    stats.uniform(-2e-6, 5e-6),
    stats.norm(3e6, 2e5),
    stats.lognorm(0.4, scale=7),
    stats.gamma(2.5, scale=3),
    stats.beta(2, 5, loc=1, scale=4),
    stats.gumbel_r(1, 2),
    stats.weibull_min(2, scale=8),
    stats.triang(0.3),
    stats.t(3),
]


@pytest.mark.parametrize("frozen", CONTINUOUS, ids=lambda frozen: frozen.dist.name)
def test_polynomials_are_orthonormal_under_their_distribution(frozen):
    scores = np.linspace(-8, 8, 3001)
    x = np.where(scores < 0, frozen.ppf(special.ndtr(scores)), frozen.isf(special.ndtr(-scores)))
    values = Polynomials.of(Marginal.from_plain(frozen), 4)(x)
    gram = integrate.simpson(
        values[:, :, None] * values[:, None] * stats.norm.pdf(scores)[:, None, None], scores, axis=0
    )
    np.testing.assert_allclose(gram, np.eye(5), atol=1e-4)


def test_uniform_and_normal_inputs_get_legendre_and_hermite():
    x, k = np.linspace(-1, 1, 7)[:, None], np.arange(15)
    legendre = Polynomials.of(Marginal.from_plain(stats.uniform(-1, 2)), 14)(x[:, 0])
    np.testing.assert_allclose(legendre, special.eval_legendre(k, x) * np.sqrt(2 * k + 1), atol=1e-10)
    hermite = Polynomials.of(Marginal.from_plain(stats.norm()), 14)(x[:, 0])
    np.testing.assert_allclose(hermite, special.eval_hermitenorm(k, x) / np.sqrt(special.factorial(k)), atol=1e-10)


@pytest.mark.parametrize(("frozen", "degree"), [(stats.poisson(3), 4), (stats.binom(2, 0.3), 2)])
def test_discrete_inputs_stop_at_the_degree_their_values_allow(frozen, degree):
    x = np.arange(40)
    values = Polynomials.of(Marginal.from_plain(frozen), 4)(x)
    np.testing.assert_allclose(values.T * frozen.pmf(x) @ values, np.eye(degree + 1), atol=1e-4)


def test_an_empirical_input_is_orthonormal_under_its_own_quantiles():
    marginal = Marginal.from_sample(np.random.default_rng(0).gamma(2, size=60), widen=True)
    values = Polynomials.of(marginal, 6)(marginal.quantile((np.arange(100_000) + 0.5) / 100_000))
    np.testing.assert_allclose(values.T @ values / len(values), np.eye(7), atol=1e-3)


def test_truncation_rules():
    assert len(set(multi_indices(4, 5))) == math.comb(9, 5)
    assert len(list(multi_indices(4, 5, max_interaction=1))) == 21
    expected = {(a, b) for a in range(7) for b in range(7) if a**0.5 + b**0.5 <= 6**0.5 + 1e-12}
    assert set(multi_indices(2, 6, q_norm=0.5)) == expected


def test_a_basis_multiplies_its_polynomials_and_survives_saving():
    basis = Basis.of([Marginal.from_plain(stats.norm()), Marginal.from_plain(stats.bernoulli(0.5))], 3)
    x = np.array([[0.3, 1.0], [-2.0, 0.0]])
    term = basis.labels(["a", "b"]).index("a^2 * b")
    np.testing.assert_allclose(basis(x)[:, term], (x[:, 0] ** 2 - 1) / np.sqrt(2) * (2 * x[:, 1] - 1))
    np.testing.assert_array_equal(Basis.from_dataset(basis.to_dataset())(x), basis(x))


@pytest.mark.parametrize(
    ("given", "median"),
    [
        (stats.gamma(1, scale=2), 2 * np.log(2)),
        (stats.Normal(mu=2, sigma=3), 2),
        (stats.Uniform(a=1, b=5), 3),
        (stats.rv_histogram(([1, 3], [0, 1, 2]), density=False), 4 / 3),
        ([4, 1, 2], 2),
    ],
)
def test_marginals_round_trip(given, median):
    marginal = Marginal.from_plain(given)
    assert Marginal.from_plain(marginal.to_plain()) == marginal
    assert marginal.quantile(0.5) == pytest.approx(median)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (stats.norm, "with its parameters"),
        ("normal", "not a distribution"),
        (stats.norm(0, -1), "cannot have"),
        ({"distribution": "gama", "a": 1}, "Did you mean 'gamma'"),
        ({"distribution": "gamma"}, "takes 'a'"),
        ([1, 1], "two different"),
        ([1, np.nan], "finite"),
    ],
)
def test_bad_marginals_are_explained(given, message):
    with pytest.raises(bs.InputError, match=message):
        Marginal.from_plain(given)

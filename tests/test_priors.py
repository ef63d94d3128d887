import numpy as np
import pymc as pm
import pytest
from pytensor.compile import Mode

import bayes_shm as bs
from bayes_shm._priors import _FAMILIES

VALUES = {"mu": 0.2, "sigma": 0.7, "nu": 4, "b": 0.6, "beta": 1.5, "alpha": 2.5, "lam": 3, "lower": 0.1, "upper": 2}


@pytest.mark.parametrize("family", _FAMILIES)
def test_pymc_and_scipy_read_a_prior_alike(family):
    prior, points = bs.Prior(family, **{name: VALUES[name] for name in _FAMILIES[family][0]}), np.array([0.3, 0.8])
    with pm.Model():
        density = np.exp(pm.logp(prior.to_pymc("x"), points).eval(mode=Mode("py", None)))
    law = prior.to_scipy()
    assert law.pdf(points) == pytest.approx(density, rel=1e-5)
    assert law.ppf(law.cdf(points)) == pytest.approx(points)
    assert law.support() == pytest.approx(prior.support)

"""The default Z24 baseline as one would first write it in PyMC. Prints its seconds, least ESS and progress."""

import sys
import time

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from _bridge import COLUMNS, z24

import bayes_shm as bs
from bayes_shm.models.baseline._rows import Columns
from bayes_shm.models.baseline._terms import owners
from bayes_shm.models.baseline._training import prepare

DRAWS, TUNE, CHAINS = 750, 400, 2
spec = bs.Baseline()
training = prepare(spec, z24().loc[:3116], Columns.checked(**COLUMNS, time=None, group=None, errors=None))
values, layout, size = training.values, training.layout, 4

with pm.Model() as model:
    line = pm.Normal("line", 0, 2, shape=(size, 2))
    curve_scale = spec.prior("term_scale").to_pymc("curve_scale", shape=(size, 1))
    curve = pm.Normal("curve", 0, curve_scale, shape=(size, spec.knots))
    scatter_scale = spec.prior("scatter_scale").to_pymc("scatter_scale", shape=len(layout.scatter))
    scatter = pm.Normal("scatter", 0, scatter_scale[owners(layout.scatter)], shape=(size, training.scatter.shape[1]))
    sigma = pm.LogNormal.dist(**spec.prior("sigma").parameters, shape=size)
    root = pm.LKJCholeskyCov("root", n=size, eta=1, sd_dist=sigma, store_in_trace=False)[0]
    nu = 2 + spec.prior("nu_minus_two").to_pymc("nu_minus_two")
    rho = spec.prior("autocorrelation").to_pymc("autocorrelation", shape=size)
    persistence = spec.prior("persistence").to_pymc("persistence")

    log_scale = training.scatter @ scatter.T
    residual = (values - training.trend @ pt.concatenate([line, curve], axis=1).T) / pt.exp(log_scale)
    covariance, cross = root @ root.T, (root * rho) @ root.T
    both = pt.concatenate([pt.concatenate([covariance, cross], 1), pt.concatenate([cross, covariance], 1)])
    alone = pm.logp(pm.MvStudentT.dist(nu, mu=np.zeros(size), chol=root), residual)
    pair = pm.logp(
        pm.MvStudentT.dist(nu, mu=np.zeros(2 * size), scale=both), pt.concatenate([residual[:-1], residual[1:]], 1)
    )
    later = pt.logaddexp(pt.log(persistence) + pair - alone[:-1], pt.log1p(-persistence) + alone[1:])
    pm.Potential("features", alone[0] + later.sum() - log_scale.sum())

compiled = nutpie.compile_pymc_model(model)
start = time.perf_counter()
sampler = nutpie.sample(compiled, draws=DRAWS, tune=TUNE, chains=CHAINS, seed=1, progress_bar=False, blocking=False)
try:
    trace = sampler.wait(timeout=float(sys.argv[1]))
except TimeoutError:
    trace = sampler.abort()
took = time.perf_counter() - start
posterior = trace["posterior"].to_dataset()
kept = posterior.dropna("draw") if posterior.sizes.get("draw") else None
if kept is None or kept.sizes["draw"] < 20:
    print(took, 1.0, "still tuning at the cap, so credited with one draw")
else:
    least = min(float(ess.min()) for ess in az.ess(kept).data_vars.values())
    print(took, least, f"{kept.sizes['draw']} of {DRAWS} draws in each of {CHAINS} chains")

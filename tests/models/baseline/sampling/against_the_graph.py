"""Two checks that a fit's draws come from the posterior of its PyMC graph, each to within Monte Carlo error."""

import numpy as np
import pymc as pm
from arviz_stats.base import array_stats

import bayes_shm as bs
from bayes_shm.inference._internals._density import Density

# Several hundred numbers are compared, with errors that are themselves estimates; chance alone reaches about 3.5.
MOST_ERRORS = 4.5


def mean_and_error(series):
    """The mean along the first axis, and its Monte Carlo standard error."""
    series = series.reshape(len(series), -1)
    size = np.minimum(array_stats.ess(series.T[:, None, :], method="mean"), len(series))
    return series.mean(axis=0), series.std(axis=0) / np.sqrt(size)


def identified(fit):
    """Every free variable's draws. Factors are known only up to a rotation, so their products stand for them."""
    draws = {variable.name: fit.draws(variable.name) for variable in fit.model.free_RVs}
    if "loading_relative" in draws:
        loadings = draws["loading_relative"]
        draws |= {"loading_relative": loadings @ loadings.mT, "state": draws["state"] @ loadings.mT}
    return draws


def errors_against_nuts(fit, table, columns):
    """For each free variable, the largest difference in location or in spread, in standard errors; and NUTS' draws.

    The draws are compared by their ranks among both samples, so that long tails do not spoil the errors.
    """
    settings = bs.Sampling(draws=250, tune=150, chains=1, random_seed=1, progressbar=False)
    tree = bs.sample(fit.model, settings, low_rank=True, jitter=0.1)
    theirs, worst = identified(fit.spec.from_posterior(tree, table, **columns)), {}
    for name, ours in identified(fit).items():
        both = np.concatenate([ours, theirs[name]])
        rank = both.argsort(axis=0).argsort(axis=0) / len(both)
        for statistic in (rank, np.abs(rank - 0.5)):
            (a, error_a), (b, error_b) = map(mean_and_error, np.split(statistic, [len(ours)]))
            worst[name] = max(worst.get(name, 0), np.abs((a - b) / np.hypot(error_a, error_b)).max())
    return worst, tree


def errors_of_the_score(fit):
    """For each free variable, the largest departure from Stein's identities, in standard errors.

    Let `s` be the gradient of the graph's log density by a variable's unconstrained value `u`. Draws of the posterior
    have `E[s] = 0` and `E[f(u) s + f'(u)] = 0`; with `f = tanh` the first tests location and the second spread. That
    takes one gradient a draw, where NUTS would take hundreds, so it can be afforded for every structure.
    """
    plain = pm.model.transform.conditioning.remove_value_transforms(fit.model)
    density, draws = Density(plain, "numpy"), [fit.draws(variable.name) for variable in plain.free_RVs]
    draws = [values.reshape(len(values), -1).astype(float) for values in draws]
    gradients = np.array([density(point)[1] for point in np.hstack(draws)])
    ends, worst = np.cumsum([values.shape[1] for values in draws]), {}
    for variable, x, gradient in zip(plain.free_RVs, draws, np.split(gradients, ends[:-1], axis=1), strict=True):
        match getattr(fit.model.rvs_to_transforms[fit.model[variable.name]], "name", None):
            case "log":
                u, score = np.log(x), x * gradient + 1
            case "logodds":
                u, score = np.log(x / (1 - x)), x * (1 - x) * gradient + 1 - 2 * x
            case _:
                u, score = x, gradient
        bent = np.tanh((u - u.mean(axis=0)) / u.std(axis=0))
        identities = (score, bent * score + (1 - bent**2) / u.std(axis=0))
        worst[variable.name] = max(np.abs(np.divide(*mean_and_error(one))).max() for one in identities)
    return worst


def beyond_chance(errors):
    return {name: round(float(error), 1) for name, error in errors.items() if not error < MOST_ERRORS}

"""Ridge regression of severity on the features, with a band from left-out states: the plain rival of Severity."""

import numpy as np
from scipy.special import ndtri
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bayes_shm.analysis._sizing import crps

LEVELS = (np.arange(200) + 0.5) / 200


def ridge_draws(known, new, inputs, severity, unit, bounds):
    """Quantiles (record, level) of a normal band as wide as the errors on each `unit` left out, cut to the bounds."""

    def predicted(train, test):
        model = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-3, 3, 13)))
        return model.fit(train[inputs], train[severity]).predict(test[inputs])

    errors = [predicted(known.drop(rows.index), rows) - rows[severity] for _, rows in known.groupby(unit)]
    spread = np.sqrt(np.mean(np.concatenate(errors) ** 2))
    return np.clip(predicted(known, new)[:, None] + spread * ndtri(LEVELS), *bounds)


def scores(draws, truth):
    """The RMSE of the mean, the CRPS, and the coverage and width of the central 90 %."""
    truth, (lower, upper) = np.asarray(truth), np.quantile(draws, [0.05, 0.95], axis=1)
    rmse, covered = np.sqrt(np.mean((draws.mean(axis=1) - truth) ** 2)), (lower <= truth) & (truth <= upper)
    return np.array([rmse, crps(draws, truth).mean(), covered.mean(), np.mean(upper - lower)])

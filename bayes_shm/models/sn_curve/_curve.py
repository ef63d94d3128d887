"""The question that a fitted curve and a design curve both answer: the life of a structure under counted cycles."""

import datetime
from collections.abc import Sequence

import numpy as np

from bayes_shm._columns import Table, check_probability
from bayes_shm._priors import Prior
from bayes_shm.models.sn_curve._life import FatigueLife, Strengths, log_normal
from bayes_shm.models.sn_curve._loading import Loading

# Both are of the JCSS Probabilistic Model Code: a coefficient of variation of 0.3 for Miner's sum at failure, and one
# of 0.1 for the global stress. It adds 0.2 for a calculated stress concentration.
CRITICAL_SUM = Prior("LogNormal", mu=0, sigma=0.294)
STRESS_FACTOR = Prior("LogNormal", mu=0, sigma=0.1)


class Curve:
    """An S-N curve with its uncertainty."""

    def _strengths(self, scores: np.ndarray, group: str | None) -> Strengths:
        """The curves of as many details as there are normal scores (detail, 3)."""
        raise NotImplementedError

    def life(
        self,
        counts: Table,
        *,
        since: str | datetime.date,
        channel: str | None = None,
        time: str | None = None,
        conditions: str | Sequence[str] | None = None,
        long_term: Table | None = None,
        stress_factor: float | Prior = STRESS_FACTOR,
        critical_sum: float | Prior = CRITICAL_SUM,
        group: str | None = None,
        ci_prob: float = 0.9,
    ) -> FatigueLife:
        """The damage by Miner's rule, the remaining life and the probability of failure of one gauged detail.

        Time that was not measured, before the records, between them and after them, is given the damage that is
        expected of its season, or of its conditions.

        Parameters
        ----------
        counts
            A table of `Rainflow` features. Its cycles that span records are counted here.
        since
            When the structure went into service. Records that have no times are laid end to end from then.
        channel
            The gauge, if the table has several.
        time
            The column of start times; by default `time`, or an index of dates.
        conditions, long_term
            Columns of `counts` that drive the load, such as the wind speed, and a table of the same columns that shows
            their long-term distribution in equal steps of time. If it has times, each season gets its own.
        stress_factor
            The stress at the detail over that at the gauge, which holds the gauge's calibration and any stress
            concentration: a number, or a LogNormal prior.
        critical_sum
            Miner's sum at failure, likewise.
        group
            For a curve that was fitted to batches, that of the detail; by default it is of a new batch.
        ci_prob
            The probability within each interval.

        Returns
        -------
        FatigueLife

        Examples
        --------
        An hour of one cycle of 50 MPa a minute says little of the years, and the answer says so.

        >>> import warnings
        >>> import numpy as np
        >>> import bayes_shm as bs
        >>> stress = 25 * np.cos(2 * np.pi * np.arange(3600) / 60.1)
        >>> counts = bs.features.extract(stress, bs.features.FeatureSet([bs.features.Rainflow("MPa")]), sampling_rate=1)
        >>> with warnings.catch_warnings(action="ignore"):
        ...     bs.load_spec("sn-en1993-71").life(counts, since="2024-01-01").reliable
        False
        """
        factor, critical = log_normal(stress_factor, "stress_factor"), log_normal(critical_sum, "critical_sum")
        check_probability(ci_prob, "ci_prob")
        loading = Loading.of(counts, since, channel, time, conditions, long_term)
        return FatigueLife(lambda scores: self._strengths(scores, group), loading, factor, critical, ci_prob)

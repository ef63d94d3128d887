"""One call from raw records to a table that any model accepts."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayes_shm._columns import Table
from bayes_shm._errors import InputError
from bayes_shm._messages import mention, option
from bayes_shm.features._batches import Records
from bayes_shm.features._feature_set import FeatureSet, FittedFeatureSet
from bayes_shm.features._join import Duration, join_conditions

type FeatureSetLike = FeatureSet | FittedFeatureSet | str | Path


def load_feature_set(source: FeatureSetLike) -> FeatureSet | FittedFeatureSet:
    """The set that `"standard"`, a TOML file or a file saved by `FittedFeatureSet.save` stands for.

    Parameters
    ----------
    source
        `"standard"`, the path of a `.toml` file or of a saved fitted set, or a set, which is returned as it is.

    Returns
    -------
    FeatureSet or FittedFeatureSet
        The latter if that is what was saved or given.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> [feature.kind for feature in bs.features.load_feature_set("standard").features]
    ['statistics', 'accumulated_energy', 'ar']
    """
    if isinstance(source, FeatureSet | FittedFeatureSet):
        return source
    if not isinstance(source, str | Path):
        raise InputError(
            f"feature_set must be a FeatureSet, 'standard' or a file, not {source!r}. Wrap it in FeatureSet([...])."
        )
    if source == "standard":
        return FeatureSet.standard()
    if not Path(source).is_file():
        raise InputError(
            f"There is no feature set {str(source)!r}. Give 'standard', a TOML file or a saved fitted set."
        )
    return FeatureSet.from_toml(source) if Path(source).suffix.lower() == ".toml" else FittedFeatureSet.load(source)


def extract(
    records: Records,
    feature_set: FeatureSetLike = "standard",
    *,
    sampling_rate: float | None = None,
    conditions: Table | Sequence[Table] | None = None,
    tolerance: Duration | None = None,
    time: str | None = None,
    progressbar: bool = False,
) -> pd.DataFrame:
    """Apply a feature set to records.

    Parameters
    ----------
    records
        Signals (time, channel) or (record, time, channel); or a list or generator of them, which may differ in
        length; or a mapping from labels, such as start times, to signals.
    feature_set
        A `FeatureSet`, fitted if it needs to be; `"standard"`; or the path of a TOML file or a saved fitted set.
    sampling_rate
        In Hz; not needed if the records' `attrs` hold it.
    conditions, tolerance, time
        A log to join by the records' start times, as in `join_conditions`.
    progressbar
        Count the rows done, on standard error.

    Returns
    -------
    pandas.DataFrame
        A row for each record or segment. `attrs["features"]` lists the feature columns. After them come whatever
        variables the records carried along `record`; `quality`, which is `"ok"` or names the broken channels, whose
        features are NaN; and the conditions.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> records = bs.simulate.Blade().ambient(20, random_seed=1)
    >>> table = bs.features.extract(records)
    >>> len(table), set(table["quality"])
    (20, {'ok'})
    >>> table.attrs["features"][:5]
    ['log_std_a1', 'skewness_a1', 'kurtosis_a1', 'crest_factor_a1', 'energy9_a1']
    """
    if (conditions is None) != (tolerance is None):
        raise InputError(
            mention("conditions")
            + " and "
            + mention("tolerance")
            + " go together. Give both, as in conditions=log, "
            + option("tolerance", "10min")
            + "."
        )
    table = load_feature_set(feature_set)._table(records, sampling_rate, progressbar)
    if conditions is None or tolerance is None:
        return table
    return join_conditions(table, conditions, tolerance=tolerance, time=time)

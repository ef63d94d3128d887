"""The report's section on fatigue."""

from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd

from bayes_shm.models.sn_curve import FatigueLife
from bayes_shm.plots._fatigue import fatigue_damage
from bayes_shm.report._parts import Section, listing, picture

_YEARS_AHEAD = (1, 5, 10, 20)  # from the next inspection to a usual extension of life


def answers(life: FatigueLife, by: Sequence[str] = ()) -> pd.DataFrame:
    """A row for the end of the records and for each of those dates, or else for a few years ahead."""
    dates = [life.now, *(by or [life.now + pd.DateOffset(years=years) for years in _YEARS_AHEAD])]
    damage = life.damage(dates).to_dataframe().add_prefix("damage_")
    shares = life.variance_shares(dates).to_dataset("source").to_dataframe().add_prefix("share_")
    return pd.concat([damage, life.failure_probability(dates).to_dataframe(), shares], axis=1).reset_index()


def section(life: FatigueLife, reword: Callable[[str], str] = str, by: Sequence[str] = ()) -> Section:
    """The answer in words, the growing damage, and the probability of failure by date."""
    table = answers(life, by)
    rows = [
        [
            f"{row.time:%Y-%m-%d}",
            f"{row.damage_median:.2g} ({row.damage_lower:.2g} to {row.damage_upper:.2g})",
            f"{row.probability:.2g}",
            f"{row.reliability_index:.1f}",
        ]
        for row in table.itertuples()
    ]
    shares = table.filter(like="share_").iloc[-1].sort_values(ascending=False)
    causes = ", ".join(f"{str(name)[6:].replace('_', ' ')} {share:.0%}" for name, share in shares.items())
    return Section(
        f"Fatigue at {life.channel}",
        [life._headline(), *(reword("Do not rely on this. " + problem) for problem in life.problems)],
        [picture(partial(fatigue_damage, life), "The damage since the start of service", 3.6)],
        [listing(["By", "Miner's sum", "Probability of failure", "Reliability index"], rows)],
        [f"The variance at the last date comes from: {causes}.", *life.notes],
    )

"""Every sentence of a verdict. The report and the command line show them as they are."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from bayes_shm._messages import Message, mention, option
from bayes_shm.io._reading import split_unit

LIKELY = 0.5  # more likely than not
NOT_RULED_OUT = "A lasting change is too probable to be ruled out. More records will tell."
_LEADING_SHARE = 0.8  # features are named until they explain most of the damage index
_MOST_LEADING, _MOST_NAMED, _MOST_EVENTS, _MOST_REASONS = 3, 4, 3, 6  # so that a verdict stays one short paragraph
_VERY_PROBABLY = 0.9  # the usual reading of those words, as in the IPCC's scale
_OFTEN_OUTSIDE = 0.2  # a few healthy records always lie beyond the training conditions, but not a fifth
_KINDS = ["shift", "scatter", "lost", "stuck", "new level"]  # gravest first


def headline(
    structures: pd.DataFrame, status: str, events: pd.DataFrame, unseen: list[str], units: Mapping[str, str]
) -> str:
    """`events` are those of these records, and `unseen` the structures in which a change could have been missed."""

    def where(names: Any) -> str:
        return f" in {in_words(list(dict.fromkeys(names)))}" if len(structures) > 1 else ""

    worst = structures[structures["status"] == status]
    events = events[events["group"].isin(worst.index)]
    shifts, scatters = (events[events["kind"] == kind] for kind in _KINDS[:2])
    if status == "clear":
        return "No sign of damage."
    if status == "cannot_tell":
        return f"These records cannot tell whether there is damage{where(unseen or worst.index)}."
    if status == "changed":
        surely = "has very probably" if worst["probability"].max() >= _VERY_PROBABLY else "may have"
        going = shifts[shifts["outcome"] == "open"]
        # Bare numbers mean nothing at a glance, so sizes without units are left to the details.
        sized = len(going) == 1 and any(name in units for name in going["sizes"].iloc[0])
        return f"A lasting change {surely} begun{where(worst.index)}{f': {going["moved"].iloc[0]}' if sized else ''}."
    if (likely := worst["probability"] >= LIKELY).any():
        return f"A lasting change{where(worst.index[likely])} is more likely than not."
    if len(ended := shifts[shifts["outcome"] == "ended"]):
        event = ended.loc[(ended["end"] - ended["onset"]).idxmax()]
        lasted = f"from {moment(event['onset'])} to {moment(event['end'])}"
        return f"A shift{where([event['group']])} lasted {lasted}, and has ended: {event['moved']}."
    if len(scatters):
        changed = "has changed" if (scatters["outcome"] == "open").any() else "changed for a time"
        return f"The scatter of {in_words(list(scatters['sizes'].iloc[-1]))}{where(scatters['group'])} {changed}."
    return f"Some records{where(worst.index)} are more unusual than chance explains."


def of_blindness(blind: dict[str, list[str]]) -> list[str]:
    """Each reason once, with the structures that it holds for unless that is all of them."""
    holds: dict[str, list[str]] = {}
    for name, reasons in blind.items():
        for reason in reasons:
            holds.setdefault(reason, []).append(name)
    said = [one if len(names) == len(blind) else Message(in_words(names), ": ", one) for one, names in holds.items()]
    return said[:_MOST_REASONS]


def of_sampling(problem: str) -> str:
    return "The fit may not have converged, so these figures may be wrong. " + problem


def of_long_episode(records: float) -> str:
    return (
        f"The monitor finds a change in the training rows themselves, of some {records:.0f} records, and takes it for "
        "healthy, so it will be slow to believe one like it. Declare it in " + mention("interventions") + ", leave "
        "that stretch out, or allow for wander with " + option("serial", True) + "."
    )


def of_unjudged(count: int, total: int, since: Any = None) -> str:
    if since is None:
        return f"{count:,} of {total:,} records could not be judged."
    return f"{count:,} of the latest {total:,} records, from {moment(since)} on, could not be judged."


def of_behind(last: Any) -> str:
    """For a member of a fleet whose last judged record, if it has any, is much older than the others'."""
    return f"No record has been judged since {'training' if last is None else moment(last)}, so it is not watched."


def of_silence(names: list[str]) -> str:
    return f"There is no new record of {in_words(names)}." if names else ""


def of_latest(time: Any) -> str:
    dated = f"of {moment(time)}" if isinstance(time, pd.Timestamp) else moment(time)
    return "" if time is None else f"The latest record that was judged is {dated}."


def of_gaps(gaps: pd.DataFrame) -> str:
    """The longest, and how many more there are."""
    if gaps.empty:
        return ""
    gap = gaps.loc[(gaps["end"] - gaps["start"]).idxmax()]
    more = f", nor in {len(gaps) - 1:,} other gap(s)" * (len(gaps) > 1)
    return (
        f"{gap['group'] or 'The structure'} was not watched between {moment(gap['start'])} and {moment(gap['end'])}"
        f"{more}; a change that came and went meanwhile would not show."
    )


def of_sizes(sizes: Mapping[str, float], units: Mapping[str, str] | None) -> str:
    """Each feature's shift with its unit or, where `units` is None, the factor on its scatter."""
    if units is None:
        return in_words([f"{name} by a factor of {ratio:.2g}" for name, ratio in sizes.items()], cut=False)
    return in_words([f"{name} by {size:+.3g} {units.get(name, '')}".strip() for name, size in sizes.items()], cut=False)


def units_of(features: list[str], *stated: Mapping[str, str]) -> dict[str, str]:
    """The unit of each feature that has one: the last that is stated, or else the one in brackets in its name."""
    known = {name: split_unit(name)[1] for name in features} | {k: v for one in stated for k, v in one.items()}
    return {name: unit for name, unit in known.items() if unit}


def of_hidden_change(seen: pd.Series, least: pd.Series) -> str:
    """From the shifts that would be seen and the smaller ones that should be, by feature."""
    sizes = [f"{seen[name]:.2g} in {name}, not {amount:.2g}" for name, amount in least.items()]
    return (
        f"The healthy band is too wide to show the change that matters: it shows {in_words(sizes)}. "
        "Judge more records, train on more, or add the condition that moves the features."
    )


def of_wider_band(ratio: float) -> str:
    return (
        f"In these conditions the healthy band is {ratio:.1f} times as wide as in those of training, so "
        "damage could hide in it. Train on healthy records from such conditions."
    )


def of_unwatched_repair(repair: Any) -> str:
    return (
        f"These records begin long after the repair at {moment(repair)}, so their new level may be later damage. "
        "Give the records from the repair on."
    )


def of_probability(records: pd.DataFrame, structures: pd.DataFrame, limit: float) -> str:
    """For the structure whose latest probability is highest."""
    if (latest := structures["probability"].dropna()).empty:
        return ""
    judged, worst, fleet = records.dropna(subset="probability"), latest.idxmax(), len(structures) > 1
    of = f" of {worst}" if fleet else ""
    sentence = f"At the latest record{of}, the probability of a lasting change is {percent(latest.max())}."
    reached, own = judged[(judged["probability"] >= limit) & judged["current"]], judged[judged["group"] == worst]
    if reached.empty or own.empty:
        return sentence
    if latest.max() < limit:
        when = f"{f' in {reached["group"].iloc[0]}' if fleet else ''} at {moment(reached['time'].iloc[0])}"
        return f"{sentence} It reached {percent(limit)}{when}, but has fallen since."
    unbroken = own[(own["probability"] >= limit)[::-1].cummin()[::-1]]
    since = "throughout" if len(unbroken) == len(own) else f"since {moment(unbroken['time'].iloc[0])}"
    return f"{sentence} It has been {percent(limit)} or more {since}."


def of_events(events: pd.DataFrame) -> list[str]:
    """The gravest first, and open ones before those that have ended. Shifts with a common cause are told as one."""
    events = events.assign(past=events["outcome"] != "open", rank=events["kind"].map(_KINDS.index))
    events = events.sort_values(["rank", "past"], kind="stable")
    shared = events[events["common"] >= events["cause_probability"]]
    sentences = [
        _of_event(own.iloc[0], in_words(list(dict.fromkeys(own["group"]))))
        for _, own in shared.groupby(["past", "cause"])
    ]
    sentences += [_of_event(event, event["group"]) for _, event in events.drop(shared.index).iterrows()]
    more = len(sentences) - _MOST_EVENTS
    return sentences[:_MOST_EVENTS] + [f"The events list {more} more."] * (more > 0)


def _of_event(event: pd.Series, structures: str) -> str:
    of, began, going = f" in {structures}" if structures else "", moment(event["onset"]), event["outcome"] == "open"
    feature = f"{event['feature']}{of}"
    if event["kind"] in ("stuck", "lost") and not going:
        return f"For a time, {feature} was stuck or not found."
    if event["kind"] == "stuck":
        return f"{feature} has been stuck since {began}, and is not used."
    if event["kind"] == "lost":
        return f"{feature} has not been found since {began}. {event['note']}"
    interval = f"{event['size_lower']:+.3g} to {event['size_upper']:+.3g}"
    if event["kind"] == "new level":
        size = f"{event['size']:+.3g} ({interval})"
        return f"Since the repair at {began}, {feature} has a new level, {size} from training, and is judged from that."
    earliest, latest = moment(event["onset_lower"]), moment(event["onset_upper"])
    span = "" if earliest == latest else f"; with 90 % probability, between {earliest} and {latest}"
    ended = "" if going else f" It ended near {moment(event['end'])}."
    moved = f"It {'changes' if going else 'changed'} the scatter of {event['moved']}."
    if event["kind"] == "shift":
        whose = "It" if structures == event["group"] else f"In {event['group']} it"
        which = f"{event['feature']}: " * (len(event["sizes"]) > 1)
        moved = f"{whose} {'shifts' if going else 'shifted'} {event['moved']} ({which}{interval})."
    cause = f"Its likeliest cause is {event['cause']} ({percent(event['cause_probability'])})."
    if event["kind"] == "scatter" and pd.isna(event["sensor"]) and not event["condition"]:
        cause = ""  # without declared sensors, the structure is the only cause that is left
    return f"The change{of} began near {began}{span}.{ended} {moved} {cause} {event['note']}".strip()


def of_repairs(records: pd.DataFrame) -> str:
    earlier = int((~records["current"]).sum())
    return f"{earlier:,} record(s) from before a declared repair do not count towards this verdict." if earlier else ""


def of_exceedances(records: pd.DataFrame, false_alarm_rate: float) -> str:
    judged, over = int(records["p_value"].count()), int(records["alarm"].sum())
    expected = judged * false_alarm_rate
    usual = "fewer than one" if expected < 1 else f"about {expected:,.0f}"
    sentence = f"The alarm limit is exceeded by {over:,} of {judged:,} records; a healthy structure would give {usual}."
    return sentence if judged else ""


def of_features(shares: pd.Series) -> str:
    if len(shares) < 2:
        return ""
    leading = shares[shares.cumsum() - shares < _LEADING_SHARE].iloc[:_MOST_LEADING]
    return f"The largest part comes from {in_words([f'{name} ({percent(part)})' for name, part in leading.items()])}."


def of_detectable(detectable: pd.DataFrame, threshold: Any, units: Mapping[str, str]) -> str:
    """For the structure in which it is largest; a model that gives no sizes has the limit of its index instead."""
    sizes = detectable.max().dropna()
    if sizes.empty:
        seen = "A change that takes the damage index above {:.3g} would have been seen."
        return "" if threshold is None else seen.format(float(threshold))
    named = [f"{size:.2g} {units.get(str(name), '')}".strip() + f" in {name}" for name, size in sizes.items()]
    rest = f" The verdict has the sizes for {len(named) - _MOST_NAMED} more feature(s)." * (len(named) > _MOST_NAMED)
    listed = in_words(named[:_MOST_NAMED], "or")
    return f"A lasting shift of {listed} would have been seen nine times in ten; a smaller one may not.{rest}"


def of_creep(rates: xr.Dataset | None, units: Mapping[str, str]) -> str:
    """`rates` is the part of a fit's `drift` that is worth stating."""
    if rates is None:
        return ""
    names = [str(name) for name in rates.indexes["feature"]]
    named = [f"{name} by {rate_of(rates, name, units.get(name, ''))}" for name in names]
    return (
        f"At the end of training, creep moves {in_words(named, cut=False)}. The alarms forgive that creep, so judge "
        f"for yourself whether its rate is acceptable; the brackets hold it with {100 * rates.attrs['ci_prob']:g} % "
        "probability."
    )


def rate_of(rates: xr.Dataset, feature: str, unit: str) -> str:
    """One feature's rate of creep, with its interval."""
    mean, lower, upper = (float(rates[name].sel(feature=feature)) for name in ("mean", "lower", "upper"))
    per = "a year" if rates.attrs["per"] == "year" else f"per unit of {rates.attrs['per']}"
    return f"{mean:+.3g} {unit}".rstrip() + f" {per} ({lower:+.3g} to {upper:+.3g})"


def caveats(records: pd.DataFrame, *, alarming: bool) -> list[str]:
    found, judged = [], records["judged"]
    if (lacking := records["p_value"].isna()).any():
        found.append(f"{lacking.sum():,} record(s) lack their features or a condition, and could not be judged.")
    outside = (records["extrapolated"] & judged).sum() / max(judged.sum(), 1)
    if alarming and records["alarm"].any() and records["extrapolated"][records["alarm"]].mean() > 0.5:
        found.append("Most exceedances came in conditions unlike those of training, which may be their cause.")
    elif outside > _OFTEN_OUTSIDE:
        found.append(f"{percent(outside)} of the records lie outside the training conditions, where damage can hide.")
    return found


def percent(fraction: float) -> str:
    """A probability as people say it, never rounded to certainty."""
    if not 0.001 <= fraction <= 0.999:
        return "below 0.1 %" if fraction < 0.001 else "above 99.9 %"
    return f"{100 * fraction:.{0 if 0.01 <= fraction <= 0.99 else 1}f} %"


def moment(time: Any) -> str:
    """A time to the minute, or a record's label."""
    if isinstance(time, pd.Timestamp):
        return f"{time:%Y-%m-%d %H:%M}"
    if isinstance(time, pd.Timedelta):
        return str(time)
    return f"record {time:.12g}" if isinstance(time, float) else f"record {time}"


def in_words(items: list[str], last: str = "and", *, cut: bool = True) -> str:
    """A list as a phrase, `cut` short if it is long."""
    items = (
        items
        if len(items) <= 2 * _MOST_NAMED or not cut
        else [*items[:_MOST_NAMED], f"{len(items) - _MOST_NAMED} more"]
    )
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))

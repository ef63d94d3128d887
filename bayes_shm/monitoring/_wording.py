"""Every sentence of a verdict. The report and the command line show them as they are."""

from typing import Any

import pandas as pd

from bayes_shm._messages import Message

_LEADING_SHARE = 0.8  # features are named until they explain most of the damage index
_MOST_LEADING, _MOST_NAMED, _MOST_EVENTS, _MOST_REASONS = 3, 4, 3, 4  # so that a verdict stays one short paragraph
_VERY_PROBABLY = 0.9  # the usual reading of those words, as in the IPCC's scale
_OFTEN_OUTSIDE = 0.2  # a few healthy records always lie beyond the training conditions, but not a fifth


def headline(structures: pd.DataFrame, status: str) -> str:
    worst = structures[structures["status"] == status]
    where = f" in {in_words(list(worst.index))}" if len(structures) > 1 else ""
    surely = "has very probably" if worst["probability"].max() >= _VERY_PROBABLY else "may have"
    return {
        "changed": f"A lasting change {surely} begun{where}.",
        "unusual": f"Some records{where} are more unusual than chance explains.",
        "cannot_tell": f"These records cannot tell whether there is damage{where}.",
        "clear": "No sign of damage.",
    }[status]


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


def of_unjudged(count: int, total: int) -> str:
    return f"{count:,} of {total:,} records could not be judged."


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


def of_probability(records: pd.DataFrame, limit: float) -> str:
    """For the structure whose latest probability is highest."""
    judged = records.dropna(subset="probability")
    if judged.empty:
        return ""
    latest = judged.groupby("group").tail(1)
    worst = latest.loc[latest["probability"].idxmax()]
    of = f" of {worst['group']}" if len(latest) > 1 else ""
    sentence = f"At the latest record{of}, the probability of a lasting change is {percent(worst['probability'])}."
    reached = judged[(judged["probability"] >= limit) & judged["current"]]
    if reached.empty:
        return sentence
    if worst["probability"] < limit:
        where = f" in {reached['group'].iloc[0]}" if len(latest) > 1 else ""
        return (
            f"{sentence} It reached {percent(limit)}{where} at {moment(reached['time'].iloc[0])}, but has fallen since."
        )
    own = judged[judged["group"] == worst["group"]]
    unbroken = own[(own["probability"] >= limit)[::-1].cummin()[::-1]]
    since = "throughout" if len(unbroken) == len(own) else f"since {moment(unbroken['time'].iloc[0])}"
    return f"{sentence} It has been {percent(limit)} or more {since}."


def of_events(events: pd.DataFrame) -> list[str]:
    """The events that are still open, shifts first."""
    going = events[events["outcome"] == "open"].sort_values("kind", key=lambda kind: kind != "shift", kind="stable")
    sentences = [_of_event(event) for _, event in going[:_MOST_EVENTS].iterrows()]
    return sentences + [f"{len(going) - _MOST_EVENTS} more event(s) are open."] * (len(going) > _MOST_EVENTS)


def _of_event(event: pd.Series) -> str:
    of, began = f" in {event['group']}" if event["group"] else "", moment(event["onset"])
    feature = f"{event['feature']}{of}"
    if event["kind"] == "stuck":
        return f"{feature} has been stuck since {began}, and is not used."
    if event["kind"] == "lost":
        return f"{feature} has not been found since {began}. {event['note']}"
    size = f"{event['size']:+.3g} ({event['size_lower']:+.3g} to {event['size_upper']:+.3g})"
    if event["kind"] == "new level":
        return f"Since the repair at {began}, {feature} has a new level, {size} from training, and is judged from that."
    earliest, latest = moment(event["onset_lower"]), moment(event["onset_upper"])
    span = "" if earliest == latest else f"; with 90 % probability, between {earliest} and {latest}"
    cause = f"Its likeliest cause is {event['cause']} ({percent(event['cause_probability'])})."
    shifts = f"It shifts {event['feature']} by {size}."
    return f"The change{of} began near {began}{span}. {shifts} {cause} {event['note']}".strip()


def of_channels(records: pd.DataFrame, events: pd.DataFrame) -> str:
    """Of features that were stuck or lost in these records, and are so no longer."""
    if not (records["faulty"] & records["current"]).any():
        return ""
    past = events[events["kind"].isin(["stuck", "lost"]) & events["end"].isin(records["time"])]
    return f"For a time, {in_words(list(dict.fromkeys(past['feature'])))} was stuck or not found." if len(past) else ""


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


def of_detectable(detectable: pd.DataFrame, threshold: float) -> str:
    """For the structure in which it is largest; a model that gives no sizes has the limit of its index instead."""
    sizes = detectable.max().dropna()
    if sizes.empty:
        return f"A change that takes the damage index above {threshold:.3g} would have been seen."
    named = [f"{size:.2g} in {name}" for name, size in sizes.items()]
    rest = f" The verdict has the sizes for {len(named) - _MOST_NAMED} more feature(s)." * (len(named) > _MOST_NAMED)
    listed = in_words(named[:_MOST_NAMED], "or")
    return f"A lasting shift of {listed} would have been seen nine times in ten; a smaller one may not.{rest}"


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
    return f"record {time:.12g}" if isinstance(time, float) else f"record {time}"


def in_words(items: list[str], last: str = "and") -> str:
    """A list as a phrase, cut short if it is long."""
    items = items if len(items) <= 2 * _MOST_NAMED else [*items[:_MOST_NAMED], f"{len(items) - _MOST_NAMED} more"]
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))

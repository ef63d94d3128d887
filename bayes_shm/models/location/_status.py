"""The words in which the two location models sum up."""

from typing import Literal

type Status = Literal["damaged", "changed, but not explained", "no change found"]

STIFFER = (
    "A stretch seems stiffer than in the reference. Check that data and reference are not swapped, and look for a "
    "repair, ice or a seized bearing."
)


def status_of(damage_probability: float, changed: bool) -> Status:
    """Damage if it is the likelier, and otherwise whether something else has changed."""
    return "damaged" if damage_probability > 0.5 else "changed, but not explained" if changed else "no change found"

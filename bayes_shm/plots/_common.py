"""What the figures share: colours, axes and safe labels."""

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
MAIN = "#0072B2"
ALARM = "#D55E00"
CAUTION = "#E69F00"
SECOND = "#009E73"
MUTED = "#7F7F7F"


def axes_for(ax: Axes | None, size: tuple[float, float] = (7.0, 4.0)) -> Axes:
    """The given axes, or those of a new figure."""
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def literal(text: object) -> str:
    """A user's text as a label that Matplotlib neither reads as mathematics nor hides from a legend."""
    label = str(text).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label

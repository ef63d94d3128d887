"""What a graph tells `sample` about itself. PyMC ignores these marks, and none changes the posterior."""

from typing import Any

import numpy as np


def start_at(variable: Any, value: np.ndarray) -> None:
    """Say where chains start. Unlike `initval`, this leaves the model open to PyMC's graph transformations."""
    variable.tag.start = np.asarray(value, dtype=float)


def starts(model: Any) -> dict[Any, np.ndarray]:
    """The starts that were given, by variable."""
    return {variable: variable.tag.start for variable in model.free_RVs if hasattr(variable.tag, "start")}


def long_tailed(scale: Any) -> Any:
    """Mark a positive variable that the data may leave free to be as small as it likes."""
    scale.tag.long_tail = True
    return scale


def of_data(value: Any) -> Any:
    """Mark a costly function of the data alone, so that it is worked out once and not at every step."""
    value.tag.of_data = True
    return value

"""Each feature's slope and scatter, in its own units, drawn given the prior scales."""

import numpy as np
import xarray as xr

from bayes_shm.models._draws import read_draws, rng_of, summarised
from bayes_shm.models.severity._design import Design
from bayes_shm.models.severity._likelihood import Statistics, draw_parameters


def with_physical(posterior: xr.Dataset, design: Design, evidence: Statistics, features: list[str]) -> xr.Dataset:
    """The draws with the mean slope over the training range, and the scatter in the middle of it."""
    scales = read_draws(posterior, {"scale": ["component"]}, {"component": design.scale_names})["scale"]
    ends = design.severity_knots[[0, -1]]
    rise = np.diff(design.reference(ends).columns, axis=0)[0] / np.ptp(ends)
    slope, scatter = np.empty((2, *scales.shape[:2], len(features)))
    for at in np.ndindex(scales.shape[:2]):
        coefficients, root = draw_parameters(design, evidence, np.log(scales[at]), rng_of(scales[at]))
        slope[at], scatter[at] = rise @ coefficients, np.linalg.norm(root, axis=1)
    physical = {"feature_slope": slope, "feature_sd": scatter}
    return summarised(posterior, physical, dict.fromkeys(physical, ("feature",)), {"feature": features})

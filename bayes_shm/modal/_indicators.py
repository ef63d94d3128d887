"""The measures of mode shapes that this package exports. They live in `features`, which needs them too."""

from bayes_shm.features.shapes._indicators import mac, mean_phase, mean_phase_deviation, phase_collinearity, real_shapes

__all__ = ["mac", "mean_phase", "mean_phase_deviation", "phase_collinearity", "real_shapes"]

"""S-N curves, fitted to tests or taken from a standard, and the fatigue life that they give to counted cycles."""

from bayes_shm.models.sn_curve._fit import SNCurveFit
from bayes_shm.models.sn_curve._life import FatigueLife
from bayes_shm.models.sn_curve._spec import SNCurve
from bayes_shm.models.sn_curve._standards import DesignCurve

__all__ = ["DesignCurve", "FatigueLife", "SNCurve", "SNCurveFit"]

"""Growth of cracks, wear and corrosion, and the life that remains."""

from bayes_shm.models.degradation._fit import DegradationFit
from bayes_shm.models.degradation._spec import Degradation

__all__ = ["Degradation", "DegradationFit"]

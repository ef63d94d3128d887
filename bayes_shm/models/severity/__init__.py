"""How large is the damage?"""

from bayes_shm.models.severity._fit import SeverityFit
from bayes_shm.models.severity._spec import Severity

__all__ = ["Severity", "SeverityFit"]

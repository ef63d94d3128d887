"""What a baseline is made of: named terms that add up to the trend of the features."""

from bayes_shm.terms._creep import Creep
from bayes_shm.terms._custom import Custom
from bayes_shm.terms._interaction import Interaction
from bayes_shm.terms._knee import Knee
from bayes_shm.terms._lagged import Lagged
from bayes_shm.terms._levels import Levels
from bayes_shm.terms._linear import Linear
from bayes_shm.terms._polynomial import Polynomial
from bayes_shm.terms._season import Season
from bayes_shm.terms._smooth import Smooth
from bayes_shm.terms._step import Step
from bayes_shm.terms._term import Term

__all__ = [
    "Creep",
    "Custom",
    "Interaction",
    "Knee",
    "Lagged",
    "Levels",
    "Linear",
    "Polynomial",
    "Season",
    "Smooth",
    "Step",
    "Term",
]

from ._indicators import mac as mac
from ._indicators import mean_phase as mean_phase
from ._indicators import mean_phase_deviation as mean_phase_deviation
from ._indicators import phase_collinearity as phase_collinearity
from ._indicators import real_shapes as real_shapes

from . import shapes as shapes
from . import strain as strain
from ._peaks import peak_frequencies as peak_frequencies
from ._spectra import coherence as coherence
from ._spectra import cross_spectra as cross_spectra
from ._spectra import power_spectra as power_spectra
from ._spectra import transmissibility as transmissibility

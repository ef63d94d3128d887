from ._files import Reading as Reading
from ._files import recordings as recordings
from ._fleet import fit_each as fit_each
from ._jobs import extract as extract
from ._jobs import identify as identify
from ._run import ArchiveResult as ArchiveResult

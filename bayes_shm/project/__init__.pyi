from ._run import RunResult as RunResult
from ._run import run as run

"""The verdict, which belongs to `monitoring` and is exported beside the page that shows it."""

from bayes_shm.monitoring._verdict import Verdict, verdict

__all__ = ["Verdict", "verdict"]

"""Many independent jobs, and the store that their results go into."""

from .batch import BatchProgress, run_batch
from .store import Store

__all__ = ["BatchProgress", "Store", "run_batch"]

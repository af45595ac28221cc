"""Job files.

Everything is parsed here, so that PySCF, which may evaluate text as Python, gets numbers and checked names.
"""

from .job import Job, parse_job, read_job
from .text import JobError

__all__ = ["Job", "JobError", "parse_job", "read_job"]

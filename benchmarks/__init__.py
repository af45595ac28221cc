"""Gives every benchmark the right BLAS kernel, before any BLAS is loaded.

PySCF's wheel carries an old OpenBLAS that takes recent processors for one without AVX, and is then five times slower.
"""

import os
from pathlib import Path

KERNELS = {"avx512f": "SkylakeX", "avx2": "Haswell"}

if (_info := Path("/proc/cpuinfo")).exists():
    for _flag in filter(_info.read_text().split().__contains__, KERNELS):
        os.environ.setdefault("OPENBLAS_CORETYPE", KERNELS[_flag])


def kernels():
    """Of the BLAS libraries that are loaded, in words."""
    from threadpoolctl import threadpool_info

    found = [each for each in threadpool_info() if each["user_api"] == "blas"]
    return "BLAS kernels: " + ", ".join(f"{each.get('architecture')} ({each['version']})" for each in found)

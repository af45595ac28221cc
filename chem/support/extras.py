"""The check that the packages behind the `chem` extra are installed, in versions that were tested."""

import warnings
from importlib.util import find_spec

TESTED_PYSCF = ("2.15",)  # with any patch number


def require_chem() -> None:
    if missing := [name for name in ("pyscf", "h5py", "threadpoolctl", "tqdm") if find_spec(name) is None]:
        raise ImportError(
            f"the chemistry adapter needs {', '.join(missing)}: install splitopt with the 'chem' extra, "
            'as in pip install ".[chem]" from its source folder'
        )
    _check_pyscf()


def _check_pyscf() -> None:
    """Warn of a version that was not tested, since PySCF's private names may change in any release."""
    from pyscf import __version__ as version

    if ".".join(version.split(".")[:2]) not in TESTED_PYSCF:
        warnings.warn(
            f"splitopt was tested with PySCF {' and '.join(TESTED_PYSCF)}, but this is {version}. It uses PySCF's "
            f'private names, so check your results, or pip install "pyscf=={TESTED_PYSCF[-1]}.*"',
            stacklevel=3,
        )

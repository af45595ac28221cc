"""The check that the packages behind the `chem` extra are installed."""

from importlib.util import find_spec


def require_chem() -> None:
    if missing := [name for name in ("pyscf", "h5py", "threadpoolctl", "tqdm") if find_spec(name) is None]:
        raise ImportError(
            f"the chemistry adapter needs {', '.join(missing)}: install splitopt with the 'chem' extra, "
            'as in pip install ".[chem]" from its source folder'
        )

"""The store: one SQLite file with a record for each job, written in one transaction, so that it is whole or absent.

A finished result gives way only to another finished result. A failure that comes after it is kept beside it.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ..job.outcome import only_finite
from ..support.files import PathLike, check_writable
from . import deepmd, formats, schema
from .versions import other_versions

BUSY_SECONDS = 60
DOUBTFUL = "SELECT name, result FROM jobs WHERE instr(result, 'NaN') OR instr(result, 'Infinity')"


class Store:
    """The results of `run_batch`, in one SQLite file.

    Iterating gives the record of each job in order of name, and ``store[name]`` that of one job. A record is a dict:

    - `name`; `status`, which is "done" or "failed"; and the `reason` for a failure.
    - `input`, the job file's text; `settings`, the parsed job; and the `fingerprint` of that.
    - `result`, which is what ``cdft run --json`` prints.
    - `versions` of the packages, and as `other_versions` those of them that are not the present ones.
    - `later_failure`: None, or the record of an attempt that failed after this result was finished. Its `job_changed`
      says whether that attempt was at another job than the result's.

    Parameters
    ----------
    path : str or path
        The file.
    create : bool, default False
        Whether to make an empty store if there is none.

    Raises
    ------
    ValueError
        If the file is missing or damaged, is no store, or has the format of a later release.
    OSError
        If it cannot be read, or cannot be created.
    """

    def __init__(self, path: PathLike, *, create: bool = False) -> None:
        self.path = Path(path)
        if create:
            check_writable(path)
            with self._transaction(write=True) as database:
                if database.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,):
                    schema.upgrade(database)
        elif not self.path.is_file():
            raise ValueError(f"there is no store at {path}")
        with self._transaction() as database:
            (kind,), version = database.execute("PRAGMA application_id").fetchone(), schema.format_of(database)
        if kind != schema.APPLICATION_ID:
            raise ValueError(f"{path} is not a CDFT store")
        if not 1 <= version <= schema.VERSION:
            raise ValueError(
                f"{path} has format {version}, and this splitopt reads formats 1 to {schema.VERSION}; upgrade it"
            )

    def __len__(self) -> int:
        with self._transaction() as database:
            return int(database.execute("SELECT count(*) FROM jobs").fetchone()[0])

    def __iter__(self) -> Iterator[dict[str, Any]]:
        with self._transaction() as database:
            names = [name for (name,) in database.execute("SELECT name FROM jobs ORDER BY name")]
        return filter(None, map(self._get, names))  # a running batch may remove a failure in the meantime

    def __getitem__(self, name: str) -> dict[str, Any]:
        if (record := self._get(name)) is None:
            raise KeyError(name)
        return record

    def to_csv(self, path: PathLike) -> None:
        """Write a row for each state of each job, failed ones too. Energies are in Eh.

        Parameters
        ----------
        path : str or path
            The file, which is replaced once the new one is whole.

        Raises
        ------
        ValueError
            If that is the store itself.
        OSError
            If it cannot be written.
        """
        formats.write_csv(self, self._other(path))

    def to_extxyz(self, path: PathLike) -> None:
        """Write a frame of extended XYZ for each state of each finished job, in ASE's units of eV and Å.

        Parameters
        ----------
        path : str or path
            The file, which is replaced once the new one is whole.

        Raises
        ------
        ValueError
            If that is the store itself.
        OSError
            If it cannot be written.
        """
        formats.write_extxyz(self, self._other(path))

    def to_deepmd(self, path: PathLike) -> None:
        """Write every state of each finished job as training data for DeePMD-kit, in its NumPy layout.

        The labels are energies, forces, virials, spins and magnetic forces, in eV, Å and μB.

        Parameters
        ----------
        path : str or path
            The folder, which gets a system for each list of atoms and set of labels. An earlier export is replaced.

        Raises
        ------
        ValueError
            If no job is finished, or the folder holds anything but an earlier export.
        OSError
            If the folder cannot be written.
        """
        deepmd.write_deepmd(self, self._other(path))

    def _other(self, path: PathLike) -> PathLike:
        if Path(path).resolve() == self.path.resolve():
            raise ValueError(f"the export would overwrite the store {path}")
        return path

    def _get(self, name: str) -> dict[str, Any] | None:
        with self._transaction() as database:
            record, failure = (schema.read_row(database, table, name) for table in ("jobs", "later_failures"))
        if record is None:
            return None
        if failure:
            failure["job_changed"] = failure["fingerprint"] != record["fingerprint"]
        return record | {"later_failure": failure, "other_versions": other_versions(record["versions"])}

    def _put(self, record: dict[str, Any]) -> None:
        """Decide under the write lock, since another client may have finished the job while this one ran it."""
        with self._transaction(write=True) as database:
            if record["status"] != "done" and _is_done(database, record["name"]):
                schema.upgrade(database)  # only now, so that older releases can read a store for as long as possible
                schema.write_row(database, "later_failures", record)
            else:
                schema.write_row(database, "jobs", record)
                schema.delete_row(database, "later_failures", record["name"])

    def _confirm(self, fingerprints: dict[str, str]) -> dict[str, dict[str, str]]:
        """Find the jobs that are done and unchanged, clear their later failures, and give the versions of each."""
        with self._transaction(write=True) as database:
            rows = database.execute("SELECT name, fingerprint, versions FROM jobs WHERE status = 'done'")
            done = {name: json.loads(versions) for name, stored, versions in rows if fingerprints.get(name) == stored}
            for name, result in database.execute(DOUBTFUL).fetchall():
                if only_finite(json.loads(result))[1]:  # earlier releases stored such results as done
                    done.pop(name, None)
            for name in done:
                schema.delete_row(database, "later_failures", name)
        return done

    def _forget_unreadable(self, names: Iterable[str]) -> None:
        """Remove those of these records that only say that a job file could not be read."""
        with self._transaction(write=True) as database:
            database.executemany("DELETE FROM jobs WHERE name = ? AND fingerprint = ''", ((name,) for name in names))

    @contextmanager
    def _transaction(self, write: bool = False) -> Iterator[sqlite3.Connection]:
        """A writer takes its lock at the start, so what it reads still holds when it writes."""
        try:
            with closing(sqlite3.connect(self.path, timeout=BUSY_SECONDS)) as database, database:
                database.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                yield database
        except sqlite3.OperationalError as error:
            raise OSError(f"cannot use the store {self.path}: {error}") from None
        except sqlite3.DatabaseError as error:
            raise ValueError(f"{self.path} is damaged, or is not a CDFT store: {error}") from None


def _is_done(database: sqlite3.Connection, name: str) -> bool:
    return database.execute("SELECT status FROM jobs WHERE name = ?", (name,)).fetchone() == ("done",)

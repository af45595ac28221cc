"""The store: one SQLite file with a row for each job. A row is written in one transaction, so it is whole or absent.

Format 1 is the table below. The file's `application_id` marks it as a store, and its `user_version` is the format.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ..support.files import PathLike, check_writable
from . import formats

VERSION = 1
APPLICATION_ID = int.from_bytes(b"CDFT")
COLUMNS = ("name", "fingerprint", "status", "reason", "input", "settings", "versions", "result")
JSON_COLUMNS = ("settings", "versions", "result")
SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS jobs (
    name TEXT PRIMARY KEY,
    fingerprint TEXT NOT NULL,  -- of the parsed job, geometry included
    status TEXT NOT NULL,       -- 'done' or 'failed'
    reason TEXT NOT NULL,
    input TEXT NOT NULL,        -- the job file's text
    settings TEXT NOT NULL,     -- JSON, as are the rest
    versions TEXT NOT NULL,
    result TEXT NOT NULL
);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
BUSY_SECONDS = 60


class Store:
    """Iterating gives a dict for each job, in order of name, with the columns of the table as its keys."""

    def __init__(self, path: PathLike, *, create: bool = False) -> None:
        self.path = Path(path)
        if create:
            check_writable(path)
        elif not self.path.is_file():
            raise ValueError(f"there is no store at {path}")
        with self._connect() as database:
            if create and database.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,):
                database.executescript(SCHEMA)
            kind, version = (
                database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
            )
        if kind != APPLICATION_ID:
            raise ValueError(f"{path} is not a CDFT store")
        if version != VERSION:
            raise ValueError(f"{path} has format {version}, and this splitopt reads format {VERSION}; upgrade it")

    def __len__(self) -> int:
        with self._connect() as database:
            return int(database.execute("SELECT count(*) FROM jobs").fetchone()[0])

    def __iter__(self) -> Iterator[dict[str, Any]]:
        with self._connect() as database:
            names = [name for (name,) in database.execute("SELECT name FROM jobs ORDER BY name")]
        return map(self.__getitem__, names)

    def __getitem__(self, name: str) -> dict[str, Any]:
        with self._connect() as database:
            row = database.execute(f"SELECT {', '.join(COLUMNS)} FROM jobs WHERE name = ?", (name,)).fetchone()
        if row is None:
            raise KeyError(name)
        return {
            key: json.loads(value) if key in JSON_COLUMNS else value for key, value in zip(COLUMNS, row, strict=True)
        }

    def to_csv(self, path: PathLike) -> None:
        """A row for each state of each job, failed ones too. Energies are in Eh."""
        formats.write_csv(self, self._other(path))

    def to_extxyz(self, path: PathLike) -> None:
        """A frame for each state of each finished job, in ASE's units of eV and Å."""
        formats.write_extxyz(self, self._other(path))

    def _other(self, path: PathLike) -> PathLike:
        if Path(path).resolve() == self.path.resolve():
            raise ValueError(f"the export would overwrite the store {path}")
        return path

    def _done(self) -> dict[str, str]:
        """The fingerprint of each finished job."""
        with self._connect() as database:
            return dict(database.execute("SELECT name, fingerprint FROM jobs WHERE status = 'done'"))

    def _put(self, record: dict[str, Any]) -> None:
        row = [json.dumps(record[key]) if key in JSON_COLUMNS else record[key] for key in COLUMNS]
        with self._connect() as database, database:
            database.execute(f"INSERT OR REPLACE INTO jobs VALUES ({', '.join('?' * len(row))})", row)

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path, timeout=BUSY_SECONDS)) as database:
                yield database
        except sqlite3.OperationalError as error:
            raise OSError(f"cannot use the store {self.path}: {error}") from None
        except sqlite3.DatabaseError as error:
            raise ValueError(f"{self.path} is damaged, or is not a CDFT store: {error}") from None

"""The format of a store: its tables, its rows, and the way up from an older format.

The file's `application_id` marks it as a store, and its `user_version` is the format. Format 1 is the table `jobs`.
Format 2 adds `later_failures`, with the same columns, for the last failed attempt at a job that has a finished result.
"""

import json
import sqlite3
from typing import Any

VERSION = 2
APPLICATION_ID = int.from_bytes(b"CDFT")
COLUMNS = ("name", "fingerprint", "status", "reason", "input", "settings", "versions", "result")
JSON_COLUMNS = ("settings", "versions", "result")
TABLES = {"jobs": 1, "later_failures": 2}  # with the first format that has each
LAYOUT = """(
    name TEXT PRIMARY KEY,
    fingerprint TEXT NOT NULL,  -- of the parsed job, geometry included; empty if the job could not be read
    status TEXT NOT NULL,       -- 'done' or 'failed'
    reason TEXT NOT NULL,
    input TEXT NOT NULL,        -- the job file's text
    settings TEXT NOT NULL,     -- JSON, as are the rest
    versions TEXT NOT NULL,
    result TEXT NOT NULL
)"""


def format_of(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def has_table(database: sqlite3.Connection, table: str) -> bool:
    return format_of(database) >= TABLES[table]


def upgrade(database: sqlite3.Connection) -> None:
    """Bring an empty file or an older store to the present format, within the caller's transaction."""
    if format_of(database) < VERSION:
        for table in TABLES:
            database.execute(f"CREATE TABLE IF NOT EXISTS {table} {LAYOUT}")
        database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {VERSION}")


def read_row(database: sqlite3.Connection, table: str, name: str) -> dict[str, Any] | None:
    query = f"SELECT {', '.join(COLUMNS)} FROM {table} WHERE name = ?"
    if not has_table(database, table) or (row := database.execute(query, (name,)).fetchone()) is None:
        return None
    return {key: json.loads(value) if key in JSON_COLUMNS else value for key, value in zip(COLUMNS, row, strict=True)}


def write_row(database: sqlite3.Connection, table: str, record: dict[str, Any]) -> None:
    row = [json.dumps(record[key]) if key in JSON_COLUMNS else record[key] for key in COLUMNS]
    database.execute(f"INSERT OR REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def delete_row(database: sqlite3.Connection, table: str, name: str) -> None:
    if has_table(database, table):
        database.execute(f"DELETE FROM {table} WHERE name = ?", (name,))

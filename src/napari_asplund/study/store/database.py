"""The SQLite file of a study: checksummed records and binary parts, a version, and one writer at a time."""

import sqlite3
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import filelock

from ...core.arrays import Refusal
from ...io import replacing

SUFFIX = ".asplund"
VERSION = 2
_APPLICATION = int.from_bytes(b"Aspl")
_TABLES = {
    table: f"CREATE TABLE {table} (name TEXT PRIMARY KEY, checksum INTEGER NOT NULL, data {kind} NOT NULL)"
    for table, kind in (("records", "TEXT"), ("parts", "BLOB"))
}


class StudyInUse(Refusal):
    """Another window or run has the study open."""


def damaged(path: Path, cause: object) -> Refusal:
    return Refusal(
        f"{path} is damaged ({cause}). Use a backup, or copy it again. The file was left as it is."
    )


class Lock:
    """Says that a study is open, until it is released or its process dies.

    It is the system's lock on an empty file beside the study. SQLite's own would be lost, on Unix, as soon
    as any other code in the process closed that file, which a dialog for files does.
    """

    def __init__(self, study: Path) -> None:
        self._path = study.with_name(f".{study.name}.lock")
        # Any account must be able to open it, or a second would not learn that it is locked.
        self._lock = filelock.FileLock(self._path, timeout=0, mode=0o666, thread_local=False)
        try:
            if study.parent.is_dir():
                self._lock.acquire()
        except filelock.Timeout:
            raise StudyInUse(
                f"{study.name} is open in another napari window or run. Close it there first: two would "
                "overwrite each other's edits."
            ) from None
        except (OSError, NotImplementedError):
            pass  # The folder cannot be written. The study can still be read, and the first edit says so.

    def release(self) -> None:
        if self._lock.is_locked:
            # First, or the file that goes could be one that another window has just locked.
            with suppress(OSError):
                self._path.unlink()
            self._lock.release()


class Database:
    """An open study file. It is used by one thread at a time, and its methods raise `sqlite3.Error`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._connection = sqlite3.connect(
            f"{path.as_uri()}?mode=rw", uri=True, isolation_level=None, check_same_thread=False
        )
        self._connection.execute("PRAGMA trusted_schema = OFF")

    @classmethod
    @contextmanager
    def creating(cls, path: Path) -> Iterator["Database"]:
        """A new file, which takes the place of `path` only once the block has filled it."""
        with replacing(path) as draft:
            draft.touch()
            with closing(cls(draft)) as database:
                header = f"PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {VERSION}"
                # A draft is thrown away on any failure, so it needs no journal on the disk.
                database._connection.executescript(
                    f"PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = MEMORY; {header}; "
                    f"{'; '.join(_TABLES.values())}"
                )
                yield database
            # SQLite would apply a killed session's journal to the new file.
            path.with_name(f"{path.name}-journal").unlink(missing_ok=True)

    def check(self) -> None:
        """Refuse what is no study, comes from a later release, or is damaged."""
        application, version = (self._value(f"PRAGMA {name}") for name in ("application_id", "user_version"))
        if application != _APPLICATION:
            raise Refusal(
                f"{self.path} is no study of napari-asplund, or is empty. Check that it is the right file."
            )
        if version > VERSION:
            raise Refusal(
                f"{self.path} has format version {version}, and this release reads up to {VERSION}. "
                "Upgrade napari-asplund."
            )
        # A view or a trigger would be a program of sorts.
        if {sql for (sql,) in self._connection.execute("SELECT sql FROM sqlite_master")} != {
            None,
            *_TABLES.values(),
        }:
            raise damaged(self.path, "its tables are not a study's")
        if self._value("PRAGMA quick_check(1)") != "ok":
            raise damaged(self.path, "parts of it are overwritten or missing")

    def records(self) -> dict[str, bytes]:
        rows = self._connection.execute("SELECT name, checksum, CAST(data AS BLOB) FROM records")
        return {name: self._verified(name, checksum, data) for name, checksum, data in rows}

    def part_names(self) -> set[str]:
        return {name for (name,) in self._connection.execute("SELECT name FROM parts")}

    def part(self, name: str) -> bytes:
        row = self._connection.execute("SELECT checksum, data FROM parts WHERE name = ?", [name]).fetchone()
        if row is None:
            raise damaged(self.path, f"{name} is missing")
        return self._verified(name, *row)

    def write(
        self,
        records: Mapping[str, str | None],
        parts: Iterable[tuple[str, bytes]],
        drop: Collection[str] = (),
    ) -> None:
        """All of it or, if it fails or the process dies, none.

        A record of None is deleted, as are the parts in `drop`.
        """
        execute = self._connection.execute
        execute("BEGIN IMMEDIATE")
        try:
            for name, data in parts:
                execute("INSERT OR REPLACE INTO parts VALUES (?, ?, ?)", (name, zlib.crc32(data), data))
            for name, text in records.items():
                if text is None:
                    execute("DELETE FROM records WHERE name = ?", [name])
                else:
                    execute(
                        "INSERT OR REPLACE INTO records VALUES (?, ?, ?)",
                        (name, zlib.crc32(text.encode()), text),
                    )
            for name in drop:
                execute("DELETE FROM parts WHERE name = ?", [name])
            # What is written now, an earlier release could not read.
            execute(f"PRAGMA user_version = {VERSION}")
            execute("COMMIT")
        finally:
            if self._connection.in_transaction:
                self._connection.rollback()

    def close(self) -> None:
        self._connection.close()

    def _value(self, question: str) -> int:
        return self._connection.execute(question).fetchone()[0]

    def _verified(self, name: str, checksum: int, data: object) -> bytes:
        if not isinstance(data, bytes) or zlib.crc32(data) != checksum:
            raise damaged(self.path, f"the checksum of {name} is wrong")
        return data

"""Keep a study's file in step with its contents, on a thread of its own."""

import logging
import sqlite3
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Self

from ...core.arrays import Refusal
from ..contents import Contents
from ..counts import Matches
from .database import Database, Lock, damaged
from .encoding import changed_records, contents_from, matches_bytes, matches_from, probe_parts

_log = logging.getLogger(__name__)


class Store:
    """A study's file, and the latest contents that it should hold.

    `save` returns at once. Each write takes the file from one state to a later one, or fails whole.
    What could not be written stays in memory, and goes with the next write or to another file.
    """

    def __init__(self, path: Path | Callable[[], Path] | None = None) -> None:
        """A new study, whose file is made when it first holds something. With no `path`, it has none."""
        self._new_path = path
        self.path: Path | None = None
        #: The latest that were given to `save`.
        self.contents = Contents(self.matches)
        #: Why they are not in the file, if the last write failed.
        self.error = ""
        #: Called on the writing thread after each attempt.
        self.on_written: Callable[[], None] = lambda: None
        self._saved: Contents | None = None
        self._database: Database | None = None
        self._lock: Lock | None = None
        self._parts: set[str] = set()
        self._unwritten: dict[str, Matches] = {}
        self._in_use = weakref.WeakValueDictionary[str, Matches]()
        self._file_turn, self._writer_turn = threading.RLock(), threading.Lock()
        self._writer: threading.Thread | None = None

    @classmethod
    def open(cls, path: Path) -> Self:
        """It writes nothing, reads no image and runs nothing that the file holds."""
        path, store = path.resolve(), cls()
        if not path.is_file():
            raise Refusal(f"{path} does not exist. Check the study's path.")
        store._lock = Lock(path)
        try:
            store._database = database = Database(path)
            database.check()
            store._parts = database.part_names()
            store.contents = contents_from(database.records(), store._part, path.parent, store.matches)
        except Exception as error:  # Decoders raise all kinds on a damaged file.
            store._release()
            if getattr(error, "sqlite_errorname", "").startswith(
                ("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_BUSY")
            ):
                raise Refusal(
                    f"{path} cannot be opened ({error}). Check that you may read it and write beside it."
                ) from error
            if isinstance(error, Refusal) and str(path) in str(error):
                raise
            raise damaged(path, str(error).partition("\n")[0] or type(error).__name__) from error
        store.path, store._saved = path, store.contents
        return store

    @property
    def is_saved(self) -> bool:
        return self.contents is self._saved or (self._saved is None and self.contents.is_empty)

    def keep_matches(self, key: str, matches: Matches) -> None:
        self._unwritten[key] = self._in_use[key] = matches

    def matches(self, key: str) -> Matches:
        """The same object for as long as anything holds it."""
        return self._in_use.get(key) or self._in_use.setdefault(
            key, matches_from(self._part(f"matches/{key}"))
        )

    def save(self, contents: Contents) -> None:
        with self._writer_turn:
            self.contents = contents
            if self._writer is None and not self.is_saved and (self._database or self._new_path):
                # Not a daemon, so that Python waits for the last edit when it exits.
                self._writer = threading.Thread(target=self._catch_up, name="asplund-save", daemon=False)
                self._writer.start()

    def flush(self) -> None:
        """Wait until all is written, trying once more if that had failed. Raises OSError if it cannot be."""
        while (writer := self._writer) is not None:
            writer.join()
        if not self.is_saved:
            self._attempt()
        if self.error:
            raise OSError(self.error)

    def save_as(self, path: Path) -> None:
        """Carry on in another file, which is replaced if it exists.

        The old one stays as it was last written.
        """
        path = path.resolve()
        if path == self.path and path.exists():
            self.flush()
            return
        try:
            with self._file_turn:
                self._create(path)
        except (sqlite3.Error, OSError) as error:
            raise OSError(_not_written(path, error)) from error
        self.error, self._new_path = "", None
        self.save(self.contents)

    def close(self) -> None:
        """Raises OSError, and stays open, if the last edits cannot be written."""
        self.flush()
        with self._file_turn:
            # Until now a worker might still have asked for matches that were replaced.
            needed = {f"matches/{i.search.matches}" for i in self.contents.images.values() if i.search}
            if self._database is not None and (
                unused := self._parts - needed - set(probe_parts(self.contents))
            ):
                with suppress(sqlite3.Error):
                    self._database.write({}, (), unused)
            self._release()

    def abandon(self) -> None:
        """Close without writing anything more."""
        with self._file_turn:
            self._release()

    def _release(self) -> None:
        if self._database is not None:
            self._database.close()
        if self._lock is not None:
            self._lock.release()
        self._database = self._lock = self._new_path = None

    def _catch_up(self) -> None:
        while True:
            attempted = self.contents
            self._attempt()
            with self._writer_turn:
                if is_last := self.is_saved or self.contents is attempted:
                    self._writer = None
            self.on_written()
            if is_last:
                return

    def _attempt(self) -> None:
        try:
            with self._file_turn:
                self._write()
            self.error = ""
        except Exception as error:
            if not isinstance(error, sqlite3.Error | OSError | Refusal):
                _log.exception("The study could not be saved")
            self.error = _not_written(self.path, error)

    def _write(self) -> None:
        if self._database is None:
            if self._new_path is not None:
                self._create(self._new_path if isinstance(self._new_path, Path) else self._new_path())
            return
        contents = self.contents
        self._forget(self._fill(self._database, self._saved, contents, self._parts))
        self._saved = contents

    def _create(self, path: Path) -> None:
        path = path.resolve()
        lock = self._lock if path == self.path and self._lock else Lock(path)
        contents, parts = self.contents, set[str]()
        try:
            with Database.creating(path) as draft:
                # One by one, so that a large study is never all in memory.
                draft.write({}, self._sound_parts(parts))
                written = self._fill(draft, None, contents, parts)
            database = Database(path)
        except BaseException:
            if lock is not self._lock:
                lock.release()
            raise
        self._lock = None if lock is self._lock else self._lock
        self._release()
        self.path, self._lock, self._database, self._parts, self._saved = (
            path,
            lock,
            database,
            parts,
            contents,
        )
        self._forget(written)

    def _sound_parts(self, copied: set[str]) -> Iterator[tuple[str, bytes]]:
        for name in self._parts:
            with suppress(Refusal):  # The image is then counted again.
                yield name, self._part(name)
                copied.add(name)

    def _fill(self, database: Database, before: Contents | None, now: Contents, parts: set[str]) -> list[str]:
        """Write what `database` lacks, and add it to `parts`. Gives the keys of the matches among it."""
        unwritten = self._unwritten.copy()
        new = {name: make() for name, make in probe_parts(now).items() if name not in parts}
        new |= {f"matches/{key}": matches_bytes(matches) for key, matches in unwritten.items()}
        database.write(changed_records(before, now, database.path.parent), new.items())
        parts.update(new)
        return list(unwritten)

    def _forget(self, keys: list[str]) -> None:
        for key in keys:
            self._unwritten.pop(key, None)

    def _part(self, name: str) -> bytes:
        with self._file_turn:
            if self._database is None:
                raise Refusal("The study has been closed.")
            try:
                return self._database.part(name)
            except sqlite3.Error as error:
                raise damaged(self._database.path, error) from error


def _not_written(path: Path | None, error: Exception) -> str:
    if path is not None and "readonly" in str(error) and not path.exists():
        return f"{path.name} has been moved or deleted while it was open. Choose Study, Save as."
    cause = (getattr(error, "strerror", None) or str(error)).rstrip(".")
    return (
        f"{'The study' if path is None else path.name} could not be saved: {cause}. Check that the "
        "disk has room and that you may write there, or save the study somewhere else."
    )

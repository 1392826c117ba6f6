"""The IPGS server's SQLite file: blocks by CID, and notes, which are values by kind and name."""

import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from gateways.ipgs import ipfs
from indexer.errors import GameChainError
from indexer.records import car
from indexer.records.replay import BadRecord

SIGNATURES = "signature"
"""The kind of the notes that hold other players' signatures, each named by `signature_note`."""

_TABLES = """
    CREATE TABLE IF NOT EXISTS blocks (cid BLOB PRIMARY KEY, block BLOB NOT NULL);
    CREATE TABLE IF NOT EXISTS notes (
        kind TEXT, name TEXT, value BLOB NOT NULL, PRIMARY KEY (kind, name)
    );
"""


class Store:
    """Safe to share between threads."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()
        with self._plain_faults():
            self._db = sqlite3.connect(path, check_same_thread=False)
            self._db.executescript(_TABLES)

    def block(self, cid: bytes) -> bytes:
        with self._transaction() as db:
            row = db.execute("SELECT block FROM blocks WHERE cid = ?", [cid]).fetchone()
        if row is None:
            raise BadRecord(f"this node has no block {car.name(cid)}")
        return bytes(row[0])

    def note(self, kind: str, name: str = "") -> bytes | None:
        with self._transaction() as db:
            query = "SELECT value FROM notes WHERE kind = ? AND name = ?"
            row = db.execute(query, [kind, name]).fetchone()
        return row[0] if row else None

    def notes(self, kind: str) -> dict[str, bytes]:
        with self._transaction() as db:
            return dict(db.execute("SELECT name, value FROM notes WHERE kind = ?", [kind]))

    def save(
        self, kind: str, name: str, value: bytes, blocks: Mapping[bytes, bytes] | None = None
    ) -> None:
        """A note, together with the blocks that it refers to."""
        with self._transaction() as db:
            db.executemany("INSERT OR IGNORE INTO blocks VALUES (?, ?)", (blocks or {}).items())
            db.execute("INSERT OR REPLACE INTO notes VALUES (?, ?, ?)", [kind, name, value])

    def forget(self, kind: str, name: str) -> None:
        with self._transaction() as db:
            db.execute("DELETE FROM notes WHERE kind = ? AND name = ?", [kind, name])

    def sweep(self, roots: Iterable[bytes]) -> None:
        """Delete the blocks that lie under none of the roots."""
        kept = {cid for cid, _ in ipfs.walk(self.block, roots)}
        with self._transaction() as db:
            loose = [row for row in db.execute("SELECT cid FROM blocks") if row[0] not in kept]
            db.executemany("DELETE FROM blocks WHERE cid = ?", loose)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._plain_faults(), self._db:
            yield self._db

    @contextmanager
    def _plain_faults(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as fault:
            raise GameChainError(f"can't use {self._path}: {fault}") from None
        except sqlite3.DatabaseError:
            mend = "move it away, and the tree is built again from the index"
            raise GameChainError(f"{self._path} is damaged: {mend}") from None


def signature_note(digest: bytes, key: str) -> str:
    return f"{digest.hex()} {key}"

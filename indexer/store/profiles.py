"""Keeping each key's latest profile, and the words by which it is found."""

import re
import unicodedata
from collections.abc import Iterable

from sqlalchemy import Connection, LargeBinary, delete, select, text, true

from indexer.protocol.addresses import key_hash
from indexer.protocol.messages import Type
from indexer.referee.profile import read_profile
from indexer.store.bulk import as_table, delete_keyed, insert_rows, one_of
from indexer.store.rows import MessageRow, ProfileRow
from indexer.store.tables import IS_PROFILE, ConfirmedLayer, Layer

LONGEST_WORD = 48
"""In bytes. The rest of a word is ignored."""
# Letters whose mark Unicode does not count as an accent, as people type them without it.
_PLAIN = str.maketrans(
    dict(zip("\u00f8\u0142\u0111\u00f0\u0127\u0167\u0131", "olddhti", strict=True))
    | {"\u00e6": "ae", "\u0153": "oe", "\u00fe": "th"}
)
_PRO = Type.PRO


def refresh(connection: Connection, layer: Layer, rows: Iterable[MessageRow]) -> None:
    """To be called once these messages have been added to the layer, or taken from it."""
    keys = {row.signer for row in rows if row.type == _PRO and row.signer and not row.reason}
    if not keys:
        return
    theirs = one_of(layer.profiles.c.key_hash, map(key_hash, keys))
    gone = connection.execute(delete(layer.profiles).where(theirs).returning(layer.profiles))
    old, new = [ProfileRow(*row) for row in gone], _latest(connection, layer, keys)
    insert_rows(connection, layer.profiles, new)
    if isinstance(layer, ConfirmedLayer):
        delete_keyed(connection, layer.names, _words(old))
        insert_rows(connection, layer.names, _words(new))


def _latest(connection: Connection, layer: Layer, keys: set[bytes]) -> list[ProfileRow]:
    given, c = as_table(LargeBinary, key=keys), layer.messages.c
    latest = (
        select(c.txid, c.data)
        .where(c.signer == given.c.key, text(IS_PROFILE))
        .order_by(c.judged_height.desc(), c.judged_order.desc())
        .limit(1)
        .lateral()
    )
    rows = []
    for key, txid, data in connection.execute(
        select(given, latest).join_from(given, latest, true())
    ):
        name = read_profile(data).name or ""
        words = b"".join(b" " + word for word in words_of(name))
        rows.append(ProfileRow(key_hash(key), key, txid, name, words, data))
    return rows


def _words(profiles: list[ProfileRow]) -> list[tuple[bytes, bytes]]:
    return [(word, row.key_hash) for row in profiles for word in row.words.split()]


def words_of(name: str) -> list[bytes]:
    """The words by which a name is found: without case or accents, sorted, and each once.
    A name without a letter or digit is its own word."""
    decomposed = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", name).casefold())
    marks = {ord(char): None for char in decomposed if unicodedata.category(char)[0] == "M"}
    plain = decomposed.translate(marks).translate(_PLAIN)
    words = re.findall(r"[^\W_]+", plain) or plain.split()
    return sorted({word.encode(errors="replace")[:LONGEST_WORD] for word in words})

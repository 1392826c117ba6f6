"""Profiles: changing a key's own, and finding a player by theirs."""

import logging
import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path

from indexer import models
from indexer.errors import GameChainError
from indexer.protocol.addresses import BadName, address, key_hash, read_player
from indexer.protocol.messages import Type
from indexer.protocol.transaction import BadTransaction
from indexer.referee.profile import MAX_NAME, Profile, read_profile
from indexer.text import printable, quoted
from wallet.client import IndexClient, NoSuchRoute, NotIndexed
from wallet.funds.keys import KeyStore
from wallet.view import Replay

log = logging.getLogger(__name__)

_SEARCHED, _LISTED = 5000, 10
_LIKE_A_KEY = re.compile(
    r"(0x)?[0-9a-f]{40,}|0[23][0-9a-f]{10,}|[123mn][0-9a-z]{24,}|(bc|tb|bcrt)1[0-9a-z]{20,}"
    r"|bitcoin:.*",
    re.IGNORECASE,
)
"""Also one that is mistyped or cut short, which someone could have taken as their name."""


class Directory(KeyStore):
    """The user's keys, and behind them the players whom the index knows."""

    def __init__(self, folder: Path | None, index: Callable[[], IndexClient]) -> None:
        """The index is asked for only when it is needed."""
        super().__init__(folder)
        self._index = index

    def public_key(self, name_or_key: str) -> bytes:
        """By a stored key's name, a key in hex, an address, or last of all a published name."""
        text = name_or_key.strip()
        own = [name for name in self.names() if _folded(name) == _folded(text)]
        if own or re.fullmatch("[0-9a-fA-F]{66}", text):
            return super().public_key(own[0] if len(own) == 1 else text)
        try:
            hashed = read_player(text)
        except BadName:
            if _LIKE_A_KEY.fullmatch(text):
                raise GameChainError(
                    f"{printable(text)} is neither a public key (66 hex digits) nor a P2PKH "
                    "address: check that it was copied whole"
                ) from None
            return self._by_name(text)
        stored = (key for key in self.names_by_key() if key_hash(key) == hashed)
        return next(stored, None) or self._by_address(text, hashed)

    def _by_address(self, text: str, hashed: bytes) -> bytes:
        index = self._index()
        try:
            key = bytes.fromhex(index.ask(models.Named, f"/v1/players/{text}").key)
        except NotIndexed:
            raise NotIndexed(
                f"the index knows no player at {text}: ask them for their public key"
            ) from None
        if key_hash(key) != hashed:
            raise index.link.lie(f"gives a key that is not that of {text}")
        return key

    def _by_name(self, text: str) -> bytes:
        shown = printable(text)
        try:
            found = _search(index := self._index(), text)
        except GameChainError as fault:
            fault.args = (f"{shown} is none of your keys, and can't be looked up: {fault}",)
            raise
        # Names that differ only in case are too easily taken for each other.
        same = {key: name for key, name in found.items() if _folded(name) == _folded(text)}
        network, titles = index.status().network, []
        for key, name in islice((same or found).items(), _LISTED):
            profile = signed_profile(index, key)
            if not profile or profile.name != name:
                raise index.link.lie(f"gives {key.hex()} a name that it has not signed")
            titles.append(f"{quoted(name)} ({address(key_hash(key), network)})")
        listed = ", ".join(titles) + (", and more" if len(same or found) > _LISTED else "")
        if len(same) > 1:
            raise GameChainError(
                f"{len(same)} players go by {shown}: give the address of one of {listed}"
            )
        if not same:
            raise NotIndexed(
                f"{shown} is neither a public key (66 hex digits), an address, the name of one of "
                f"your keys, nor a published name{f'. Names like it: {listed}' if listed else ''}"
            )
        log.warning("%s is taken to be %s. Anyone can publish any name", shown, listed)
        return next(iter(same))


def _search(index: IndexClient, text: str) -> dict[bytes, str]:
    """What the API says are the names like it, by key."""
    if not 0 < len(text) <= MAX_NAME or re.search("[\x00-\x1f\ud800-\udfff]", text):
        return {}
    try:
        players = index.each(models.Page[models.Named], "/v1/players", name=text, limit=1000)
        found = list(islice(players, _SEARCHED + 1))
    except NoSuchRoute:
        raise GameChainError(f"{index.link.name} can't search names: give the key") from None
    if len(found) > _SEARCHED:
        raise GameChainError("too many names are like it, so give the address")
    return {bytes.fromhex(one.key): one.name for one in found if one.name}


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def signed_profile(
    index: IndexClient, key: bytes, unconfirmed: Iterable[bytes] = ()
) -> Profile | None:
    """From the key's own PRO, so that no server can slip a field in."""
    player, replay = index.player(key), Replay()
    if player and player.profile_txid:
        with suppress(NotIndexed, BadTransaction):
            found = index.ask(models.Message, f"/v1/messages/{player.profile_txid}")
            replay.add([bytes.fromhex(found.transaction)])
    replay.add(unconfirmed)
    for judged in reversed(replay.messages):
        if judged.signer == key and not judged.verdict.reason and judged.message.type is Type.PRO:
            return read_profile(judged.message.data)
    return None

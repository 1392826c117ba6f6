"""Nostr's events, frames and filters (NIP-01), and the guard against replayed events."""

import json
import logging
import re
import time
from collections.abc import Mapping, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple, Self

from coincurve import PrivateKey, PublicKeyXOnly

from gateways.connections import BadFrame, Frame
from wallet.funds.files import write_private

log = logging.getLogger(__name__)

_HEX_SIZES = {"id": 64, "pubkey": 64, "sig": 128}
_LIST_FIELDS = {"ids": "id", "authors": "pubkey", "kinds": "kind"}

WINDOW_SECONDS = 600
"""How far an event's time may be from ours. Only so long need its id be remembered."""

# Release 0.1.0 wrote no signature.
_LINE = re.compile(r"^([0-9a-f]{64}) ([0-9]{1,19})(?: ([0-9a-f]{128}))?$", re.MULTILINE)

Filter = Mapping[str, Any]


class Event(NamedTuple):
    id: str
    pubkey: str
    created_at: int
    kind: int
    tags: list[list[str]]
    content: str
    sig: str

    @classmethod
    def read(cls, fields: Any) -> Self:
        """A well-formed event whose id and BIP-340 signature hold, or BadFrame."""
        if not isinstance(fields, dict) or not fields.keys() >= set(cls._fields):
            raise BadFrame(f"invalid: an event has the fields {', '.join(cls._fields)}")
        event = cls(*(fields[name] for name in cls._fields))
        if not event._is_well_typed():
            raise BadFrame("invalid: a field of the event is not of its type")
        try:
            digest = event._digest()
            if digest.hex() != event.id:
                raise BadFrame("invalid: the id is not the hash of the event")
            if PublicKeyXOnly(bytes.fromhex(event.pubkey)).verify(bytes.fromhex(event.sig), digest):
                return event
        except ValueError:
            pass
        raise BadFrame("invalid: the signature does not verify")

    @classmethod
    def signed(
        cls, secret: PrivateKey, created_at: int, kind: int, tags: list[list[str]], content: str
    ) -> Self:
        draft = cls("", public_key(secret), created_at, kind, tags, content, "")
        digest = draft._digest()
        return draft._replace(id=digest.hex(), sig=secret.sign_schnorr(digest).hex())

    def matches(self, filter: Filter) -> bool:
        for name, wanted in filter.items():
            if name in _LIST_FIELDS and getattr(self, _LIST_FIELDS[name]) not in wanted:
                return False
            if name.startswith("#") and not any(
                [name[1:], one] == tag[:2] for tag in self.tags for one in wanted
            ):
                return False
        return bool(
            filter.get("since", 0) <= self.created_at <= filter.get("until", self.created_at)
        )

    def _digest(self) -> bytes:
        fields = [0, self.pubkey, self.created_at, self.kind, self.tags, self.content]
        return sha256(
            json.dumps(fields, ensure_ascii=False, separators=(",", ":")).encode()
        ).digest()

    def _is_well_typed(self) -> bool:
        texts = {name: getattr(self, name) for name in _HEX_SIZES}
        return (
            all(
                isinstance(v, str) and re.fullmatch(f"[0-9a-f]{{{_HEX_SIZES[n]}}}", v)
                for n, v in texts.items()
            )
            and _is_count(self.created_at)
            and _is_count(self.kind)
            and isinstance(self.content, str)
            and isinstance(self.tags, list)
            and all(
                isinstance(tag, list) and all(isinstance(x, str) for x in tag) for tag in self.tags
            )
        )


def public_key(secret: PrivateKey) -> str:
    return secret.public_key.format()[1:].hex()


def read_frame(frame: Frame) -> tuple[str, list[Any]]:
    try:
        parsed = json.loads(frame)
    except (ValueError, RecursionError):
        raise BadFrame("invalid: the message is not JSON") from None
    if (
        not isinstance(parsed, list)
        or len(parsed) < 2
        or parsed[0] not in ("EVENT", "REQ", "CLOSE")
    ):
        raise BadFrame("invalid: a message is an array that begins with EVENT, REQ or CLOSE")
    return parsed[0], parsed[1:]


def check_filters(filters: Sequence[Any]) -> None:
    for filter in filters:
        if not isinstance(filter, dict):
            raise BadFrame("invalid: a filter is an object")
        for name, value in filter.items():
            listed = name in _LIST_FIELDS or name.startswith("#")
            counted = name in ("since", "until", "limit")
            if (listed and not isinstance(value, list)) or (counted and not _is_count(value)):
                raise BadFrame("invalid: a field of the filter is not of its type")


class SeenEvents:
    """The events that have been accepted, kept in a file so that a restart admits no replay."""

    def __init__(self, path: Path) -> None:
        self._path = path
        text = path.read_text(errors="replace") if path.exists() else ""
        self._taken: dict[str, tuple[int, set[str]]] = {}
        """The time and the signatures of each id."""
        for id, created, signature in _LINE.findall(text):
            self._taken.setdefault(id, (int(created), set()))[1].add(signature)
        self._forget_old()

    def has_id(self, event: Event) -> bool:
        """Raises BadFrame for an event that is too far from now to tell."""
        if abs(event.created_at - time.time()) > WINDOW_SECONDS:
            raise BadFrame(f"invalid: created_at is over {WINDOW_SECONDS} seconds from now")
        return event.id in self._taken

    def is_signed_anew(self, event: Event) -> bool:
        """Nobody but its author can give a known event another signature."""
        return self._taken[event.id][1].isdisjoint([event.sig, ""])

    def add(self, event: Event) -> None:
        self._taken.setdefault(event.id, (event.created_at, set()))[1].add(event.sig)
        try:
            with self._path.open("a") as file:
                file.write(_line(event.id, event.created_at, event.sig))
            if len(self._taken) > self._prune_at:
                self._forget_old()
        except OSError as fault:
            log.warning("can't write to %s: %s", self._path, fault.strerror)

    def _forget_old(self) -> None:
        oldest = time.time() - WINDOW_SECONDS
        self._taken = {id: one for id, one in self._taken.items() if one[0] >= oldest}
        self._prune_at = 2 * len(self._taken) + 1000
        lines = (_line(id, at, sig) for id, (at, sigs) in self._taken.items() for sig in sigs)
        write_private(self._path, "".join(lines), replace=True)


def _line(id: str, created: int, signature: str) -> str:
    return f"{id} {created} {signature}".rstrip() + "\n"


def _is_count(value: object) -> bool:
    return type(value) is int and 0 <= value < 2**63

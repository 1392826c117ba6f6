"""NIP-64: the index's finished chess games as PGN notes."""

from collections.abc import Mapping
from typing import Any

from coincurve import PrivateKey

from gateways.nostr.events import Event
from indexer.models import GameSummary, Page
from wallet import IndexClient
from wallet.client import unix_time

KIND = 64
MAX_NOTES = 100

_LATEST = 10**11 - 2


def may_match(filter: Mapping[str, Any]) -> bool:
    return filter.get("limit") != 0 and KIND in filter.get("kinds", [KIND]) and "#p" not in filter


def notes(index: IndexClient, secret: PrivateKey, filter: Mapping[str, Any]) -> list[Event]:
    """The matches among the latest games of the filter's time, newest first. Only confirmed games,
    whose time no longer changes, so that a note keeps its id."""
    limit = min(filter.get("limit", MAX_NOTES), MAX_NOTES)
    page = index.ask(
        Page[GameSummary],
        "/v1/games",
        game="chess",
        status="finished",
        min_confirmations=1,
        limit=MAX_NOTES,
        since=min(filter.get("since", 0), _LATEST),
        until=min(filter.get("until", _LATEST), _LATEST) + 1,
    )
    found: list[Event] = []
    for game in page.items:
        pgn = index.download(f"/v1/games/{game.id}/pgn", min_confirmations=1).decode()
        tags = [["i", f"bitcoin:tx:{game.id}"], ["alt", "A chess game from the GameChain index"]]
        note = Event.signed(secret, unix_time(game.created_at), KIND, tags, pgn)
        if note.matches(filter):
            found.append(note)
        if len(found) == limit:
            break
    return found

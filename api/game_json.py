"""Games as JSON, written directly. Through the models, a request for a game would take twice the
CPU time, and one for a page of games half as much again.

`indexer.models.Game` describes the result. It is ASCII, since some readers of lines also break
at U+2028 and its kin.
"""

import time
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from pydantic_core import to_json

from indexer.games.record import tags_of
from indexer.protocol.addresses import address, key_hash
from indexer.protocol.envelope import MEMPOOL
from indexer.referee.conditions import Auth
from indexer.store.moves import Move
from indexer.store.queries.game_moves import GameMoves
from indexer.store.queries.games import Found
from indexer.store.queries.snapshot import Head, depth
from indexer.store.rows import CONSENTED, FLAG_BITS, ClockState
from indexer.text import as_text

END = b"]}"

_SHORT_MOVE = 16
_FLAGS = [[flag.value for flag, bit in FLAG_BITS.items() if byte & bit] for byte in range(256)]


def page(head: Head, games: Iterable[Found], next_cursor: str | None) -> bytes:
    items = [summary(head, game) for game in games]
    return _ascii({"items": items, "next_cursor": next_cursor})


def whole(head: Head, game: Found, played: GameMoves) -> bytes:
    return before_moves(head, game, played) + moves(head, played.moves) + END


def before_moves(head: Head, game: Found, played: GameMoves) -> bytes:
    """A whole game up to its first move. END follows the last."""
    fields = summary(head, game)
    fields["conditions"] = conditions = played.conditions if game.row.game else None
    fields["tags"] = tags_of(conditions) if conditions else {}
    fields["moves"] = ()
    return _ascii(fields).removesuffix(END)


def moves(head: Head, played: Iterable[Move]) -> bytes:
    tip = head.height
    parts = [
        f'{{"txid":"{txid.hex()}",'
        f"{(_short_move if len(data) <= _SHORT_MOVE else _move)(seat, data, notation)},"
        f"{_block(tip, height, seconds)}}}"
        for txid, seat, data, notation, height, seconds in played
    ]
    return ",".join(parts).encode()


def summary(head: Head, game: Found) -> dict[str, Any]:
    row, names = game
    state = row.shown
    ratings, ending, clock = state["ratings"], state["ending"], state["clock"]
    players, forgeable = [], row.auth == Auth.SIGNATURE
    for seat, conduct in enumerate(row.conduct):
        key, its_address = _identity(row.players[33 * seat : 33 * seat + 33], head.network)
        players.append(
            {
                "key": key,
                "address": its_address,
                "name": state["names"][seat],
                "profile_name": names[seat],
                "active": seat in state["active"],
                "consented": conduct >= CONSENTED and not forgeable,
                "flags": _FLAGS[conduct],
                "rating": ratings[seat] if ratings else None,
            }
        )
    return {
        "id": row.id.hex(),
        "game": row.game,
        "status": row.status,
        "auth": row.auth,
        "forgeable": forgeable,
        "edition": state["edition"],
        "ranked": state["ranked"],
        "rated": row.rated,
        "initiator": state["initiator"],
        "label_hex": state["label_hex"],
        "players": players,
        "turn": row.turn,
        "head": state["head"],
        "position": state["position"],
        "opening": state["opening"],
        "plies": row.plies,
        "result": ending
        and {
            "winner": row.winner,
            "draw": row.draw,
            "reason": row.ending,
            "score": ending["score"],
            "outcome": ending["outcome"],
            "confirmations": head.confirmations(ending["height"]),
        },
        "draw_offer": state["draw_offer"],
        "claim": state["claim"],
        "clocks": clock and _clocks(clock, head.time),
        "height": mined_height(row.height),
        "confirmations": head.confirmations(row.updated_height),
        "created_at": _iso(row.time),
        "updated_at": _iso(row.updated_time),
    }


def mined_height(height: int | None) -> int | None:
    return None if height == MEMPOOL else height


def _ascii(value: object) -> bytes:
    """Escaping is slow even where there is nothing to escape."""
    text = to_json(value)
    return text if text.isascii() else to_json(value, ensure_ascii=True)


def _clocks(clock: ClockState, now: int) -> dict[str, Any]:
    due = {seat: seconds for seat, seconds in enumerate(clock["due"]) if seconds is not None}
    banks = enumerate(clock["banks"])
    return {
        "control": clock["control"],
        "remaining": [max(0, due[seat] - now if seat in due else bank) for seat, bank in banks],
        "running": list(due),
        "deadline": _iso(min(due.values())) if due else None,
    }


def _move(seat: int, data: bytes, notation: str | None) -> str:
    fields = {"player": seat, "move": as_text(data), "data_hex": data.hex(), "san": notation}
    return _ascii(fields)[1:-1].decode()


_short_move = lru_cache(maxsize=32768)(_move)


@lru_cache(maxsize=32768)
def _block(tip: int, height: int, seconds: int) -> str:
    return f'"confirmations":{depth(tip, height)},"time":"{_iso(seconds)}"'


@lru_cache(maxsize=32768)
def _iso(seconds: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


@lru_cache(maxsize=32768)
def _identity(key: bytes, network: str) -> tuple[str, str]:
    return key.hex(), address(key_hash(key), network)

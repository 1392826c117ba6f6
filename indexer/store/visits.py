"""Which games have been through each position, and what they played there."""

from functools import lru_cache
from itertools import chain, repeat
from typing import NamedTuple

from sqlalchemy import Connection

from indexer.referee.opening_line import KEY, unpack_keys
from indexer.store.bulk import copying, insert_rows
from indexer.store.footprints import Changes, Footprint
from indexer.store.tables import ConfirmedLayer
from indexer.store.tallies import Row, delete_keyed

Line = dict[int, bytes]
"""Positions of a game, each with its `visits.moves`: mostly one move, and at the end none."""


class Difference(NamedTuple):
    """A game's line before a change and after it, less the positions that are alike in both."""

    place: tuple[int, int]
    was: Line
    now: Line


def account(
    connection: Connection, layer: ConfirmedLayer, changes: Changes
) -> dict[bytes, Difference]:
    differences = {}
    gone: list[Row] = []
    replacements: list[Row] = []
    # Rows that replace none go out at once, so that Postgres indexes them meanwhile.
    with copying(connection, layer.visits) as write:
        for id, pair in changes.items():
            (height, index), was, now = differences[id] = _difference(*pair)
            gone += [(key, height, index) for key in was]
            for key, moves in now.items():
                (replacements.append if key in was else write)((key, height, index, moves))
    delete_keyed(connection, layer.visits, gone)
    insert_rows(connection, layer.visits, replacements)
    return differences


def _difference(old: Footprint | None, new: Footprint | None) -> Difference:
    if not (old and new):
        game = old or new
        assert game
        return Difference(game.place, line_of(old), line_of(new))
    # One line mostly goes on from the other, and then only their ends need comparing.
    plies = min(len(old.moves), len(new.moves))
    start = old.keys[: plies * KEY.size]
    was, now = line_of(old, plies), line_of(new, plies)
    shared = new.keys.startswith(start) and old.moves[:plies] == new.moves[:plies]
    if not (shared and {*was, *now}.isdisjoint(unpack_keys(start))):
        was, now = line_of(old), line_of(new)
    for key in was.keys() & now.keys():
        if was[key] == now[key]:
            del was[key], now[key]
    return Difference(new.place, was, now)


def line_of(game: Footprint | None, from_ply: int = 0) -> Line:
    if game is None:
        return {}
    keys, moves = unpack_keys(game.keys[from_ply * KEY.size :]), game.moves[from_ply:]
    line = dict(zip(keys, chain(moves, repeat(b"")), strict=False))
    if len(line) < len(keys):
        line = dict.fromkeys(keys, b"")
        for key, move in dict.fromkeys(zip(keys, moves, strict=False)):
            line[key] += move
    return line


@lru_cache(maxsize=8192)
def tries(moves: bytes) -> tuple[tuple[bool, bytes], ...]:
    """Each move in `visits.moves`, after whether the game had been there before. Where none has
    followed, the move is empty."""
    found: list[tuple[bool, bytes]] = []
    while moves:
        found.append((bool(found), moves[1 : 1 + moves[0]]))
        moves = moves[1 + moves[0] :]
    return tuple(found) or ((False, b""),)

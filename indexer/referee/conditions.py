"""A game's conditions: the JSON that its STT and STCs carry, and what the referee reads in it."""

import json
import math
import re
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, NoReturn, Self

from indexer.games.editions import Edition, edition_of
from indexer.games.rules import BadOptions, Options, integer_option
from indexer.protocol.signatures import is_key
from indexer.referee.clock import MAX_SECONDS, TimeControl, read_time_control
from indexer.referee.verdict import Reason, Rejection

MAX_PLAYERS = 16
FIRST_MOVE = "first-move-seconds"
GAME_NAME = "[^\x00-\x1f\x7f-\x9f]{1,64}"
MAX_SIZE = 256 * 1024
MAX_DEPTH = 32

_LONGEST_NAME = 64
_WHITESPACE = b" \t\r\n"
_STRUCTURE = re.compile(rb'["\\{}\[\]]')
# The 2018 client named a game only by the address of its lobby.
_TIC_TAC_TOE_LOBBIES = (
    "bchtest:qplcu7940lk0hd6at8pgg65wyc98lshk4yrc8uk8jt",
    "bchtest:qq6aqnn9mkyq8a7cvytyy9geq6utgpk5nuh0nzztql",
    "bitcoincash:qrdxljeuxz6eldvn4x6ej2a0jctlcx453sjqzgrql0",
)


class Auth(StrEnum):
    TRANSACTION = "transaction"
    SIGNATURE = "signature"


@dataclass(frozen=True, slots=True)
class Conditions:
    game: str
    players: tuple[bytes, ...]
    names: tuple[str | None, ...]
    """What the initiator calls the players. Unlike the keys, these prove nothing."""
    auth: Auth
    ranked: bool
    time_control: TimeControl | None
    max_illegal_moves: int | None
    edition: Edition


def read_conditions(options: Options) -> Conditions:
    """Raises BadOptions."""
    legacy = options.get("gameAddr") in _TIC_TAC_TOE_LOBBIES
    game = options.get("game", "tic-tac-toe" if legacy else "unknown")
    if not isinstance(game, str) or not re.fullmatch(GAME_NAME, game):
        raise BadOptions('"game" must be 1 to 64 characters, none of them a control character')
    auth = options.get("auth", Auth.SIGNATURE)
    if auth not in tuple(Auth):
        raise BadOptions('"auth" must be "transaction" or "signature"')
    ranked = options.get("ranked", False)
    if not isinstance(ranked, bool):
        raise BadOptions('"ranked" must be true or false')
    max_illegal_moves = None
    if options.get("max-illegal-moves") is not None:
        max_illegal_moves = integer_option(options, "max-illegal-moves", None, 1, 1000)
    time_control = read_time_control(options.get("time-control"))
    players = _read_players(options.get("players"))
    given = (player.get("name") for player in options["players"])
    names = tuple(name[:_LONGEST_NAME] if isinstance(name, str) else None for name in given)
    edition = edition_of(options)
    if edition.first_move_limit and options.get(FIRST_MOVE) is not None:
        if time_control is None:
            raise BadOptions(f'"{FIRST_MOVE}" needs a "time-control"')
        first = integer_option(options, FIRST_MOVE, None, 1, MAX_SECONDS)
        time_control = replace(time_control, first_move=first)
    return Conditions(
        game, players, names, Auth(auth), ranked, time_control, max_illegal_moves, edition
    )


def _read_players(listed: object) -> tuple[bytes, ...]:
    if not isinstance(listed, list) or not 1 <= len(listed) <= MAX_PLAYERS:
        raise BadOptions(f'"players" must list 1 to {MAX_PLAYERS} players')
    keys = []
    for seat, player in enumerate(listed):
        text = player.get("key") if isinstance(player, dict) else None
        is_hex = isinstance(text, str) and re.fullmatch("[0-9a-fA-F]{66}", text)
        if not is_hex or not is_key(key := bytes.fromhex(str(text))):
            raise BadOptions(f'seat {seat} needs a "key": a compressed public key in hex')
        if key in keys:
            raise BadOptions(f"seat {seat} has the key of an earlier seat")
        keys.append(key)
    return tuple(keys)


@dataclass(frozen=True, slots=True)
class PartialJson:
    """A JSON object that arrives in parts. Each part is scanned once and the whole is parsed once,
    when its brackets close, so a thousand STCs cost no more than their bytes."""

    text: bytes = b""
    depth: int = 0
    in_string: bool = False
    escaped_at: int = -1
    complete: bool = False

    def extend(self, part: bytes) -> Self:
        if len(self.text) + len(part) > MAX_SIZE:
            raise Rejection(Reason.TOO_LARGE, f"the conditions exceed {MAX_SIZE} bytes")
        if self.depth == 0 and part.lstrip(_WHITESPACE)[:1] not in (b"", b"{"):
            _refuse("the conditions are not a JSON object")
        text = self.text + part
        depth, in_string, escaped_at = self.depth, self.in_string, self.escaped_at
        for match in _STRUCTURE.finditer(text, len(self.text)):
            mark = match[0]
            if match.start() == escaped_at:
                continue
            if mark == b'"':
                in_string = not in_string
            elif in_string:
                if mark == b"\\":
                    escaped_at = match.end()
            elif mark in b"{[":
                depth += 1
                if depth > MAX_DEPTH:
                    raise Rejection(Reason.TOO_LARGE, f"the conditions nest over {MAX_DEPTH} deep")
            elif mark in b"}]":
                depth -= 1
                if depth == 0:
                    return type(self)(text, complete=True)
        return type(self)(text, depth, in_string, escaped_at)

    def parse(self) -> dict[str, Any]:
        """The complete object, if it is one that every JSON reader takes the same way."""
        try:
            parsed: dict[str, Any] = json.loads(
                self.text.decode(),
                parse_int=lambda digits: int(_finite(digits)),
                parse_float=lambda digits: float(_finite(digits)),
                parse_constant=lambda name: _refuse(f"{name} is not JSON"),
                object_pairs_hook=_unique,
            )
            json.dumps(parsed, ensure_ascii=False).encode()
        except UnicodeError:
            _refuse("the conditions are not valid Unicode")
        except json.JSONDecodeError as fault:
            _refuse(f"the conditions are not JSON, at character {fault.pos}")
        return parsed


def _finite(digits: str) -> str:
    if not math.isfinite(float(digits)):
        _refuse("a number is too large for a 64-bit float")
    return digits


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) != len(pairs):
        _refuse("an object has the same name twice")
    return members


def _refuse(detail: str) -> NoReturn:
    raise Rejection(Reason.BAD_CONDITIONS, detail) from None

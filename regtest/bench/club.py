"""A chess club that fills a chain: many bound, ranked games, their moves interleaved."""

import json
import math
import random
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import chess

from indexer.protocol.messages import Message, Protocol, Type
from indexer.referee.profile import profile_message
from regtest.scribe import Scribe, named_key, table
from wallet import Key

MEMBERS = 500
PLIES = 80
_BOOK = 20
_CONFORMITY = math.log(4)
"""Three games in four play the usual move."""


def terms(game: str, keys: Sequence[Key], **more: Any) -> bytes:
    players = [{"key": key.public.hex()} for key in keys]
    return json.dumps({"game": game, "players": players, "auth": "transaction", **more}).encode()


def random_game(seed: int) -> list[bytes]:
    """As real games do, these begin alike and part ways: each position of the opening has a usual
    move, a less usual one, and so on."""
    dice, board = random.Random(seed), chess.Board()
    while (ply := len(board.move_stack)) < PLIES:
        moves = list(board.legal_moves)
        rank = int(dice.expovariate(_CONFORMITY))
        board.push(moves[-(ply + rank + 1) % len(moves)] if ply < _BOOK else dice.choice(moves))
        if board.outcome():
            board.reset()
    return [move.uci().encode() for move in board.move_stack]


class Club:
    def __init__(self, scribe: Scribe) -> None:
        self.scribe = scribe
        self.keys = [named_key(f"member {number}") for number in range(MEMBERS)]
        self.finished: list[bytes] = []
        self.messages = 0
        self._dice = random.Random(1)
        self._live: deque[Iterator[bytes]] = deque()
        self._games = 0
        self._named: set[bytes] = set()
        scribe.fund(self.keys)

    def grow_to(self, messages: int, at_once: int) -> None:
        while self.messages < messages:
            while len(self._live) < at_once:
                self._live.append(self.game())
            game = self._live.popleft()
            if raw := next(game, None):
                self.scribe.add(raw)
                self.messages += 1
                self._live.append(game)
        self.scribe.flush()

    def play_out(self, games: int) -> None:
        """So many games, all at once, to their ends."""
        live = [self.game() for _ in range(games)]
        for game in live * (PLIES + 3):
            self.scribe.add(next(game))
            self.messages += 1
        self.scribe.flush()

    def _introduce(self, key: Key) -> None:
        if key.public not in self._named:
            self._named.add(key.public)
            self.scribe.write(key, profile_message(key.public, {"name": key.name}))
            self.messages += 1

    def game(self) -> Iterator[bytes]:
        """A game's raw transactions, each signed when it is asked for."""
        self._games += 1
        keys, moves = self._dice.sample(self.keys[1:], 2), random_game(self._games)
        if self._games % 8:
            # One regular, who has over 10,000 games by a million messages.
            keys[0] = self.keys[0]
        for key in keys:
            self._introduce(key)
        loser = self._dice.randrange(2)
        lines = [(ply % 2, Type.TMT, move) for ply, move in enumerate(moves)]
        game_id, raw = self.scribe.sign(keys[0], table(keys[0], terms("chess", keys, ranked=True)))
        head = game_id
        for seat, type, data in [*lines, (loser, Type.CCD, b""), (1 - loser, Type.ACC, b"")]:
            yield raw
            head, raw = self.scribe.sign(keys[seat], Message(Protocol.PLAY, type, head, data))
        self.finished.append(game_id)
        yield raw

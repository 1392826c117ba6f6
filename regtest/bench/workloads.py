"""What the benchmark fills its chains with: chess games, long Go games, and transactions that are
no messages."""

import json
import math
import random
import struct
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from hashlib import sha256
from typing import Any

import chess

from indexer.games.go import Go
from indexer.games.rules import IllegalMove
from indexer.protocol.messages import Message, Protocol, Type
from indexer.protocol.transaction import sha256d
from indexer.referee.profile import profile_message
from regtest.faucet import BlockWriter, named_key, table_message
from wallet import Key

MEMBERS = 500
PLIES = 80
_BOOK = 20
_BOOK_BIAS = math.log(4)
"""Three games in four play the usual move."""


def conditions(game: str, keys: Sequence[Key], **more: Any) -> bytes:
    players = [{"key": key.public.hex()} for key in keys]
    return json.dumps({"game": game, "players": players, "auth": "transaction", **more}).encode()


def random_game(seed: int) -> list[bytes]:
    """As real games do, these begin alike and part ways: each position of the opening has a usual
    move, a less usual one, and so on."""
    rng, board = random.Random(seed), chess.Board()
    while (ply := len(board.move_stack)) < PLIES:
        moves = list(board.legal_moves)
        rank = int(rng.expovariate(_BOOK_BIAS))
        board.push(moves[-(ply + rank + 1) % len(moves)] if ply < _BOOK else rng.choice(moves))
        if board.outcome():
            board.reset()
    return [move.uci().encode() for move in board.move_stack]


class ChessWorkload:
    """Many bound, ranked chess games among a club's members, with their moves interleaved."""

    def __init__(self, writer: BlockWriter) -> None:
        self.writer = writer
        self.keys = [named_key(f"member {number}") for number in range(MEMBERS)]
        self.finished: list[bytes] = []
        self.messages = 0
        self._rng = random.Random(1)
        self._running: deque[Iterator[bytes]] = deque()
        self._games = 0
        self._named: set[bytes] = set()
        writer.fund(self.keys)

    def grow_to(self, messages: int, at_once: int) -> None:
        while self.messages < messages:
            while len(self._running) < at_once:
                self._running.append(self.game())
            game = self._running.popleft()
            if raw := next(game, None):
                self.writer.add(raw)
                self.messages += 1
                self._running.append(game)
        self.writer.flush()

    def play_out(self, games: int) -> None:
        """So many games, all at once, to their ends."""
        live = [self.game() for _ in range(games)]
        for game in live * (PLIES + 3):
            self.writer.add(next(game))
            self.messages += 1
        self.writer.flush()

    def _write_profile(self, key: Key) -> None:
        if key.public not in self._named:
            self._named.add(key.public)
            self.writer.write(key, profile_message(key.public, {"name": key.name}))
            self.messages += 1

    def game(self) -> Iterator[bytes]:
        """A game's raw transactions, each signed when it is asked for."""
        self._games += 1
        keys, moves = self._rng.sample(self.keys[1:], 2), random_game(self._games)
        if self._games % 8:
            # One regular, who has over 10,000 games by a million messages.
            keys[0] = self.keys[0]
        for key in keys:
            self._write_profile(key)
        loser = self._rng.randrange(2)
        lines = [(ply % 2, Type.TMT, move) for ply, move in enumerate(moves)]
        game_id, raw = self.writer.sign(
            keys[0], table_message(keys[0], conditions("chess", keys, ranked=True))
        )
        head = game_id
        for seat, type, data in [*lines, (loser, Type.CCD, b""), (1 - loser, Type.ACC, b"")]:
            yield raw
            head, raw = self.writer.sign(keys[seat], Message(Protocol.PLAY, type, head, data))
        self.finished.append(game_id)
        yield raw


class GoGame:
    """Random legal moves under superko, the rule that has the most to remember."""

    def __init__(self, writer: BlockWriter, moves: int) -> None:
        self._writer, self._rng = writer, random.Random(moves)
        self.keys = [named_key(f"go {moves} {seat}") for seat in range(2)]
        writer.fund(self.keys)
        self._position = Go.start(2, {"ko": "superko"}, "")
        stt = table_message(self.keys[0], conditions("go", self.keys, ko="superko"))
        self.id = self.head = writer.write(self.keys[0], stt)
        for _ in range(moves):
            writer.add(self.move())
        writer.flush()

    def move(self) -> bytes:
        position = self._position
        points = (position.goban.name(at) for at in self._rng.sample(range(361), 361))
        for typed in (*points, "pass"):
            with suppress(IllegalMove):
                self._position = position.play(data := position.read(typed))
                break
        message = Message(Protocol.PLAY, Type.TMT, self.head, data)
        self.head, raw = self._writer.sign(self.keys[position.turn], message)
        return raw


# Other people's transactions, shaped like mainnet's, which anyone can spend

# It takes a witness of a signature's and a key's size, and checks neither.
_WITNESS_SCRIPT = b"\x6d\x51"  # OP_2DROP OP_TRUE
FOREIGN_SCRIPT = b"\x00\x20" + sha256(_WITNESS_SCRIPT).digest()

Outpoint = tuple[bytes, int, int]
"""A txid in display order, an index and a value."""

_PAYMENT = 400


def foreign_spend(
    rng: random.Random, coins: list[Outpoint], scripts: list[bytes], each: int, fee: int = 0
) -> tuple[bytes, bytes]:
    """The txid and the raw transaction. Output 0 is the change, and the scripts get `each`."""
    change = sum(value for _, _, value in coins) - each * len(scripts) - fee
    outputs = [(change, FOREIGN_SCRIPT), *((each, script) for script in scripts)]
    body = b"".join(
        [
            bytes([len(coins)]),
            *(txid[::-1] + struct.pack("<IBI", vout, 0, 0xFFFFFFFD) for txid, vout, _ in coins),
            bytes([len(outputs)]),
            *(struct.pack("<QB", value, len(script)) + script for value, script in outputs),
        ]
    )
    witnesses = b"".join(
        b"\x03\x47%b\x21%b\x02%b" % (rng.randbytes(71), rng.randbytes(33), _WITNESS_SCRIPT)
        for _ in coins
    )
    version, lock_time = struct.pack("<I", 2), bytes(4)
    raw = version + b"\x00\x01" + body + witnesses + lock_time
    return sha256d(version + body + lock_time)[::-1], raw


def foreign_traffic(coin: Outpoint) -> Iterator[bytes]:
    """Segwit transactions of one to three inputs without end. One in five has an OP_RETURN."""
    rng, change = random.Random(3), coin
    spare: list[Outpoint] = []
    while True:
        coins = [change, *(spare.pop() for _ in range(min(len(spare), rng.choice([0, 1, 1, 2]))))]
        scripts = [FOREIGN_SCRIPT, *[b"\x00\x14" + rng.randbytes(20)] * rng.randrange(2)]
        if rng.random() < 0.2:
            scripts.append(rng.choice([b"\x6a\x5d\x14", b"\x6a\x14"]) + rng.randbytes(20))
        txid, raw = foreign_spend(rng, coins, scripts, _PAYMENT)
        change = txid, 0, sum(value for _, _, value in coins) - _PAYMENT * len(scripts)
        spare.append((txid, 1, _PAYMENT))
        yield raw

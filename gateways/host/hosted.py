"""A game between guests, in which the host holds every seat.

Each message is written to a `MoveLog` on disk, and the guests hear of it at once. The `Broadcaster`
puts the logs on the chain behind them.
"""

import asyncio
import logging
import re
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from gateways.host.funds import Budget, GuestKeys
from gateways.host.store import JsonFile
from gateways.host.table import Table
from indexer import models
from indexer.protocol.envelope import MEMPOOL, open_envelope
from indexer.protocol.messages import Message, Protocol, Type
from indexer.protocol.transaction import parse
from indexer.referee.play import GameStatus
from indexer.retry import RetryLogger
from wallet import Key, Refused, Wallet
from wallet.client import NotIndexed
from wallet.funds.outbox import Outgoing
from wallet.funds.transactions import message_outputs
from wallet.session import GameSession
from wallet.signing_log import SigningLog, forget_game
from wallet.tables import validate_table
from wallet.transport import ChainTransport
from wallet.view import Replay, View
from wallet.wording import refusal_in_game

log = logging.getLogger(__name__)

LoggedMessage = tuple[int, Type, str]
"""A seat, a type, and data in hex."""

_RETRY_SECONDS = 1
_REVISIT_SECONDS = 5
_ID_SECONDS = 5


@dataclass
class MoveLog(JsonFile):
    """A game's messages on disk. Its label is also the STT's, by which the game is found on the
    chain after a crash."""

    conditions: str
    guests: list[str]
    lines: list[LoggedMessage] = field(default_factory=list)
    """The messages after the STT."""
    closed: bool = False
    """Whether no line will be added."""

    def stt(self, key: bytes) -> Message:
        data, label = self.conditions.encode(), bytes.fromhex(self.label)
        return Message(Protocol.PLAY, Type.STT, data=data, key=key, label=label)


@dataclass
class PendingGame:
    """How far the broadcaster has got with a log."""

    log: MoveLog
    game_id: bytes | None = None
    sent: int = -1
    """How many lines were sent at the last try."""
    due: float = 0
    retries: RetryLogger = field(default_factory=lambda: RetryLogger("a game's moves are waiting"))
    unfunded: bool = False


class HostedTransport(ChainTransport):
    """The host sends every message of the game, so it keeps its own replay of it, and need not wait
    for the index between two."""

    def __init__(self, wallet: Wallet, replay: Replay, txid_file: Path) -> None:
        super().__init__(wallet.account, wallet.index)
        self._replay = replay
        self._txid_file = txid_file

    @contextmanager
    def visit(self, id: str) -> Iterator[View]:
        with self.account.locked():
            yield self._replay.view(bytes.fromhex(id))

    def in_flight(self) -> list[bytes]:
        """The replay has them all."""
        return []

    def send(self, outgoing: Outgoing) -> None:
        self._replay.add([raw := self.account.outbox.send(outgoing)])
        with self._txid_file.open("a") as file:
            file.write(parse(raw).txid.hex() + "\n")


class Broadcaster:
    """It runs in a thread of its own. The chain and the keys' journals say what it has sent, so
    after a crash at any point it goes on from the right line."""

    def __init__(self, keys: GuestKeys, folder: Path) -> None:
        self.folder = folder
        """Where the move logs are."""
        self._keys = keys
        self._index = keys.treasury.index
        self._games: dict[str, PendingGame] = {}
        self._wake, self._stop = threading.Event(), threading.Event()

    def enqueue(self, moves: MoveLog) -> PendingGame:
        """Called again whenever the log has grown."""
        game = self._games.setdefault(moves.label, PendingGame(moves))
        self._keys.hold(moves.label, moves.guests)
        self._wake.set()
        return game

    @property
    def unfunded(self) -> bool:
        """Whether moves wait for the host's own key to be given coins."""
        return any(one.unfunded for one in list(self._games.values()))

    def run(self) -> None:
        while not self._stop.is_set():
            self._wake.clear()
            for game in list(self._games.values()):
                grown = game.sent < len(game.log.lines) and not game.retries.problem
                if (grown or time.monotonic() >= game.due) and not self._stop.is_set():
                    self.advance(game)
            self._wake.wait(_RETRY_SECONDS)

    def stop(self) -> None:
        self._stop.set()
        self._wake.set()

    def advance(self, game: PendingGame) -> None:
        """One try at sending what is missing, and at clearing up once the whole game is mined."""
        moves, closed, unfunded = game.log, game.log.closed, False
        with game.retries:
            try:
                done = self._send_missing(game) and closed
            except Refused as refusal:
                unfunded = refusal.reason == "no-funds"
                raise
            if done and game.game_id and self._keys.sweep(moves.label, moves.guests):
                forget_game(self._keys.folder, game.game_id)
                self._txid_file(moves).unlink(missing_ok=True)
                moves.path(self.folder).unlink()
                del self._games[moves.label]
        game.unfunded = unfunded
        game.due = time.monotonic() + (_RETRY_SECONDS if game.retries.problem else _REVISIT_SECONDS)

    def _send_missing(self, game: PendingGame) -> bool:
        """True if all of the log is mined."""
        moves, wallets = game.log, [self._keys.wallet(guest) for guest in game.log.guests]
        first, unconfirmed = wallets[0], self._keys.unmined_top_ups()
        for wallet in wallets:
            with wallet.account.locked():
                unconfirmed += wallet.account.unconfirmed
        with first.session() as replay:
            if (id := self._find(first.key.public, moves, unconfirmed)) is None:
                stt = first.account.pay(message_outputs(moves.stt(first.key.public), first.key))
                id, unconfirmed = parse(stt).txid, [*unconfirmed, stt]
        if game.game_id != id:
            log.info("hosting game %s", id.hex())
        game.game_id = id
        with suppress(NotIndexed):
            replay.fetch(self._index, f"/v1/games/{id.hex()}")
        replay.add(unconfirmed)
        replay.add(self._mined_early(moves, {one.txid for one in replay.messages}))
        # Only the host can send a bound message in this game, so each is one of the log's.
        out = [one for one in replay.messages if one.root == id and one.bound]
        game.sent, mined = len(out) - 1, all(one.moment.height != MEMPOOL for one in out)
        while game.sent < len(moves.lines) and not self._stop.is_set():
            seat, type, data = moves.lines[game.sent]
            wallet = wallets[seat]
            transport = HostedTransport(wallet, replay, self._txid_file(moves))
            session = GameSession(id.hex(), transport, SigningLog(wallet.key, wallet.folder))
            with session.visit():
                # Each refers to the one before, so that they are judged in the log's order.
                head = session.view.game.head
                session.submit(
                    Message(Protocol.PLAY, type, head, bytes.fromhex(data)), session.view
                )
            game.sent, mined = game.sent + 1, False
        return mined and game.sent >= len(moves.lines)

    def _mined_early(self, moves: MoveLog, seen: set[bytes]) -> Iterator[bytes]:
        """Messages that were mined before their parents. They have left the key's journal, and the
        index lists them in no game yet."""
        path = self._txid_file(moves)
        for txid in re.findall("[0-9a-f]{64}", path.read_text() if path.exists() else ""):
            if bytes.fromhex(txid) not in seen:
                with suppress(NotIndexed):
                    found = self._index.ask(models.Message, f"/v1/messages/{txid}")
                    yield bytes.fromhex(found.transaction)

    def _txid_file(self, moves: MoveLog) -> Path:
        """The file with the txid of each line that was sent."""
        return moves.path(self.folder).with_suffix(".sent")

    def _find(self, key: bytes, moves: MoveLog, unconfirmed: list[bytes]) -> bytes | None:
        for envelope in map(open_envelope, unconfirmed):
            if envelope and getattr(envelope.message, "label", b"").hex() == moves.label:
                return envelope.txid
        games = self._index.each(models.Page[models.GameSummary], "/v1/games", player=key.hex())
        for game in games:
            if game.initiator == key.hex() and not game.forgeable and game.label_hex == moves.label:
                return bytes.fromhex(game.id)
        return None


class HostedTable(Table):
    def __init__(
        self, moves: MoveLog, keys: Sequence[Key], budget: Budget, broadcaster: Broadcaster
    ) -> None:
        super().__init__(moves.label, moves.guests)
        self._log = moves
        self._keys = keys
        self._budget = budget
        self._broadcaster = broadcaster
        self._read_log()
        # Release 0.1.0 closed the games that it gave up, and these are still to be ended.
        moves.closed = self.play.over
        self.pending = broadcaster.enqueue(moves)

    @property
    def id(self) -> str | None:
        return self.pending.game_id.hex() if self.pending.game_id else None

    def send(self, seat: int, type: Type, data: bytes = b"", promised: bool = False) -> None:
        if type is not Type.CCD and not promised:
            self._budget.require(len(data))
        with self._writing() as lines:
            self._judge(lines, seat, type, data)
            while self.play.status is GameStatus.CLAIMED and self.play.claim:
                self._judge(lines, min(self.play.claim.awaiting), Type.ACC, b"")

    def call_off(self, why: bytes) -> None:
        """By a draw that all agree to."""
        with self._writing() as lines:
            if not self.play.offer:
                self._judge(lines, max(self.play.active - self.play.offered), Type.PTD, why)
            while self.play.offer:
                self._judge(lines, min(self.play.offer.awaiting), Type.ATD, b"")

    async def game_id(self) -> str | None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_ID_SECONDS):
                while not (self.pending.game_id or self.pending.retries.problem):
                    await asyncio.sleep(0.01)
        return self.id

    def _read_log(self) -> None:
        game = validate_table([self._log.stt(self._keys[0].public)])
        self._start_from(game, [], game.created)
        for seat, type, data in self._log.lines:
            self._apply_local(self._keys[seat], type, bytes.fromhex(data))

    @contextmanager
    def _writing(self) -> Iterator[list[LoggedMessage]]:
        """The messages that are judged inside go on disk together, or are all undone."""
        lines: list[LoggedMessage] = []
        try:
            yield lines
        finally:
            try:
                if lines:
                    self._append(lines)
            except Refused:
                self._read_log()
                raise

    def _append(self, lines: list[LoggedMessage]) -> None:
        """The broadcaster sees no line before the disk has it."""
        moves, closed = self._log, self.play.over
        self._budget.charge(*(len(data) // 2 for _, _, data in lines))
        replace(moves, lines=[*moves.lines, *lines], closed=closed).write(self._broadcaster.folder)
        moves.lines += lines
        moves.closed = closed
        self._broadcaster.enqueue(moves)

    def _judge(self, lines: list[LoggedMessage], seat: int, type: Type, data: bytes) -> None:
        verdict = self._apply_local(self._keys[seat], type, data)
        # An illegal move that counts toward a forfeit goes on the chain too.
        if verdict.effective:
            lines.append((seat, type, data.hex()))
        if verdict.reason:
            raise refusal_in_game(type, verdict, self._game, {})

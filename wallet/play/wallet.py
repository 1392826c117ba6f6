"""Playing from one key."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from indexer import settings
from indexer.errors import GameChainError
from indexer.games.dice import Dice
from indexer.games.rules import Claim, IllegalMove
from indexer.node.rpc import Node
from indexer.protocol.messages import Message, Protocol, Type
from indexer.protocol.transaction import parse
from indexer.referee.game import Game
from indexer.referee.verdict import Reason
from wallet import refusals
from wallet.funds.keys import Key, KeyStore, Passphrase
from wallet.funds.purse import Balance, Fees, Purse
from wallet.funds.transactions import message_outputs
from wallet.play import dice, tables
from wallet.play.replay import Replay, unix_time
from wallet.play.words import refusal_in_game
from wallet.refusals import Refused
from wallet.remote.client import IndexClient, IndexUnavailable, NotIndexed

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 10
CLAIM_TYPES = {None: Type.TMT, Claim.WIN: Type.WIN, Claim.DRAW: Type.DRW, Claim.LOSS: Type.LUZ}


@dataclass(frozen=True)
class Sent:
    txid: str
    type: Type
    game_id: str | None = None
    offer_id: str | None = None


class Wallet:
    """Every method that sends asks the referee and the node first, and raises `Refused` if either
    objects. It returns once the index shows the message. An id may be a unique prefix."""

    def __init__(
        self, key: Key, node: Node, index: IndexClient, folder: Path, fees: Fees | None = None
    ) -> None:
        self.key = key
        self.node = node
        self.index = index
        self.folder = folder
        self.purse = Purse(node, key, folder, fees)

    @classmethod
    def open(
        cls, name: str | None = None, passphrase: Passphrase = None, fees: Fees | None = None
    ) -> Self:
        """The wallet of a stored key, on the node and API of the settings."""
        store = KeyStore()
        key = store.load(name, passphrase)
        return cls(key, Node(*settings.node_access()), IndexClient(), store.folder, fees)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.node.close()
        self.index.close()

    def balance(self) -> Balance:
        return self.purse.balance()

    def new_game(
        self, game: str, players: Sequence[bytes], options: Mapping[str, Any] | None = None
    ) -> Sent:
        """Set a table (STT, and STCs if need be). `players` are public keys in turn order."""
        with self.session():
            return self.set_table(game, players, options or {})

    def move(
        self, game_id: str, move: str | bytes, claim: Claim | None = None, ply: int | None = None
    ) -> Sent:
        """Play a move, as typed or as its bytes. Without a claim, the rules choose between TMT,
        WIN and DRW. With `ply`, it is refused unless it would be that move of the game."""

        def compose(game: Game) -> tuple[Type, bytes]:
            if ply not in (None, game.plies + 1):
                raise Refused(Reason.STALE, f"the game is at move {game.plies + 1}, not {ply}")
            data = move if isinstance(move, bytes) else move.encode(errors="surrogateescape")
            if game.play is None or self.seat(game) != game.play.turn:
                return CLAIM_TYPES[claim], data
            position = game.play.position
            try:
                if isinstance(position, Dice) and move == dice.ROLL:
                    secret = self.folder / "dice" / f"{game.id.hex()}-{self.key.public.hex()}"
                    data = dice.roll(position, secret)
                elif isinstance(move, str):
                    data = position.read(move)
                return CLAIM_TYPES[claim or position.claim_for(data)], data
            except (IllegalMove, UnicodeError) as fault:
                raise refusals.by_referee(Reason.ILLEGAL_MOVE, str(fault)) from None

        return self._reply(game_id, compose)

    def resign(self, game_id: str, comment: str = "") -> Sent:
        return self.send(game_id, Type.CCD, comment)

    def offer_draw(self, game_id: str, comment: str = "") -> Sent:
        return self.send(game_id, Type.PTD, comment)

    def accept_draw(self, game_id: str, comment: str = "") -> Sent:
        return self.send(game_id, Type.ATD, comment)

    def decline_draw(self, game_id: str, comment: str = "") -> Sent:
        return self.send(game_id, Type.DTD, comment)

    def accept(self, game_id: str, comment: str = "") -> Sent:
        """Accept the ending that another player has claimed."""
        return self.send(game_id, Type.ACC, comment)

    def dispute(self, game_id: str, comment: str = "") -> Sent:
        return self.send(game_id, Type.DIS, comment)

    def claim_time(self, game_id: str) -> Sent:
        """Claim the game from a player whose clock has run out."""

        def compose(game: Game) -> tuple[Type, bytes]:
            if game.play and not game.play.clock:
                raise refusals.by_referee(Reason.FALSE_CLAIM, "the game has no time control")
            if game.play and self.seat(game) in game.play.actors:
                raise refusals.by_referee(Reason.FALSE_CLAIM, "it is your own clock that runs")
            return Type.WIN, b""

        return self._reply(game_id, compose)

    def send(self, game_id: str, type: Type, data: str | bytes = b"") -> Sent:
        """Send any play message but an STT, in reply to the game as it stands."""
        if type in (Type.STT, Type.LFG, Type.WTP, Type.REJ, Type.CAN):
            raise GameChainError(f"{type} is not a reply within a game")
        payload = data.encode(errors="surrogateescape") if isinstance(data, str) else data
        return self._reply(game_id, lambda _: (type, payload))

    def seat(self, game: Game) -> int | None:
        players = game.conditions.players if game.conditions else ()
        return players.index(self.key.public) if self.key.public in players else None

    @contextmanager
    def session(self) -> Iterator[Replay]:
        """Hold the key's lock, with the index known to have all of the node's blocks."""
        with self.purse.locked():
            yield Replay(self._await_chain())

    def set_table(self, game: str, players: Sequence[bytes], options: Mapping[str, Any]) -> Sent:
        """As `new_game`, inside a `session`."""
        messages = tables.compose(self.key, game, players, options)
        if found := tables.half_set(self.index, self.purse.unconfirmed, messages):
            begun, sent = found
            game_id, head = begun.id, begun.head
        else:
            head = game_id = self.broadcast(messages[0])
            sent = 1
        try:
            for stc in messages[sent:]:
                head = self.broadcast(stc._replace(previous=head))
        except Refused as refusal:
            raise GameChainError(
                f"{refusal}. Game {game_id.hex()} is half set: start it again, to go on from there"
            ) from None
        return Sent(game_id.hex(), Type.STT, game_id.hex())

    def broadcast(self, message: Message) -> bytes:
        """Pay for a message that the referee has passed, inside a `session`. Returns its txid."""
        txid = parse(self.purse.pay(message_outputs(message, self.key))).txid
        self.await_index(txid)
        return txid

    def await_index(self, txid: bytes) -> None:
        """Wait until the API shows the message, so that whoever acts next will see it."""
        with suppress(IndexUnavailable):
            for _ in _patiently():
                with suppress(NotIndexed):
                    self.index.get(f"/v1/messages/{txid.hex()}")
                    return
                if not self.index.get("/v1/status")["worker_alive"]:
                    break
        log.warning("%s is sent, and the index does not show it yet", txid.hex())

    def _reply(self, game_id: str, compose: Callable[[Game], tuple[Type, bytes]]) -> Sent:
        with self.session() as replay:
            id = bytes.fromhex(self.index.resolve(game_id, Type.STT)["txid"])
            replay.fetch(self.index, f"/v1/games/{id.hex()}")
            # The index may not have seen the key's last message yet.
            replay.add(self.purse.unconfirmed)
            game = replay.game(id)
            type, data = compose(game)
            message = Message(Protocol.PLAY, type, game.head, data)
            verdict = replay.imagine(message, self.key)
            if verdict.reason:
                raise refusal_in_game(verdict, game, KeyStore(self.folder).names_by_key())
            return Sent(self.broadcast(message).hex(), type, id.hex())

    def _await_chain(self) -> int:
        """The chain's time, once the index has a tip that the node has had since the lock."""
        tips = set()
        for _ in _patiently():
            tips.add(self.node.call("getbestblockhash"))
            status = self.index.get("/v1/status")
            if status["network"] != self.purse.network:
                raise GameChainError(
                    f"the API indexes {status['network']} and the node is on {self.purse.network}: "
                    f"check {settings.API_URL} and {settings.RPC_URL}"
                )
            if status["tip"] in tips:
                return unix_time(status["time"])
            if not status["worker_alive"]:
                break
        raise IndexUnavailable(
            f"the index is at height {status['height']} and the node at "
            f"{self.node.call('getblockcount')}: start gamechain-indexer, or let it catch up"
        )


def _patiently() -> Iterator[None]:
    deadline, pause = time.monotonic() + _PATIENCE_SECONDS, 0.01
    while time.monotonic() < deadline:
        yield
        time.sleep(pause)
        pause = min(pause * 1.3, 0.25)

"""The library's entry: everything that one key can do."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from types import EllipsisType
from typing import Any, Self

from indexer import settings
from indexer.errors import GameChainError
from indexer.games.rules import Claim
from indexer.node.rpc import Node
from indexer.protocol.messages import LAYOUTS, Message, Protocol, Type
from indexer.protocol.transaction import parse
from indexer.referee.game import Game
from indexer.referee.profile import judge_profile, profile_message
from indexer.referee.verdict import Reason
from wallet import tables
from wallet.alerts import Alerts
from wallet.client import IndexClient, NotIndexed
from wallet.funds import bumping
from wallet.funds.account import Account, Balance, Fees, Sponsor
from wallet.funds.backend import RelayBackend
from wallet.funds.keys import Key, KeyStore, Passphrase
from wallet.funds.outbox import Purpose
from wallet.funds.payments import pay_address, read_payment
from wallet.funds.transactions import message_outputs
from wallet.profiles import Directory, signed_profile
from wallet.refusals import Refused
from wallet.session import GameSession
from wallet.session import Sent as Sent
from wallet.signing_log import SigningLog
from wallet.transport import ChainTransport
from wallet.view import Replay, View, local_action, require_accepted
from wallet.wording import Names

_STARTS = (Type.STT, Type.LFG, Type.WTP)
_WORDS = {
    Type.STT: "table",
    Type.STC: "further conditions",
    Type.LFG: "offer",
    Type.WTP: "reply to the offer",
    Type.ACC: "acceptance",
    Type.REJ: "rejection",
    Type.CAN: "withdrawal of the offer",
    Type.PRO: "profile",
}


class Wallet:
    """Every method that sends asks the referee and the node first, and raises `Refused` if either
    objects. It returns once the index shows the message. An id may be a unique prefix.

    `head` pins an answer: it is refused unless the game still ends with that txid. Without it, an
    answer is refused if what this wallet last showed or answered has been replaced.
    """

    def __init__(
        self,
        key: Key,
        node: Node | None,
        index: IndexClient,
        folder: Path,
        fees: Fees | None = None,
        *,
        sponsor: Sponsor = tuple,
    ) -> None:
        """With no node, it pays through the API's relay."""
        self.key = key
        self.node = node
        self.index = index
        self.folder = folder
        self.account = Account(node or RelayBackend(index), key, folder, fees, sponsor)
        self._transport = ChainTransport(self.account, index)

    @classmethod
    def open(
        cls, name: str | None = None, passphrase: Passphrase = None, fees: Fees | None = None
    ) -> Self:
        """The wallet of a stored key, on the node and API of the settings."""
        store = KeyStore()
        key, access = store.load(name, passphrase), settings.find_node()
        return cls(key, Node(*access) if access else None, IndexClient(), store.folder, fees)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.node:
            self.node.close()
        self.index.close()

    # Coins and profiles

    def balance(self) -> Balance:
        return self.account.balance()

    def pay(self, address: str, satoshis: int | EllipsisType | None = ...) -> str:
        """Send coins, or with None all of them. A BIP 21 URI may give the address and the amount.
        Returns the txid."""
        return parse(pay_address(self.account, *read_payment(address, satoshis))).txid.hex()

    def player(self, name: str) -> bytes:
        """The public key of a player, who is named as for `--against`."""
        return Directory(self.folder, lambda: self.index).public_key(name)

    def profile(self, name: str | None = None, gpg: str | None = None) -> Sent:
        """Change the key's profile (PRO). None keeps a field as it is, and "" removes it."""
        with self.session():
            last = signed_profile(self.index, self.key.public, self.account.unconfirmed)
            fields = last.fields if last else {}
            for field, value in {"name": name, "gpg": gpg}.items():
                if value:
                    fields[field] = value
                elif value is not None:
                    fields.pop(field, None)
            message = profile_message(self.key.public, fields)
            require_accepted(judge_profile(local_action(message, self.key.public)))
            return Sent(self.broadcast(message).hex(), Type.PRO)

    def bump(self, id: str) -> str:
        """Pay more for the key's unmined messages in a game, or for one saved transaction.
        Returns the txid of what was sent."""
        with suppress(NotIndexed), self._visit(id) as session:
            return self._bump_game(session)
        with self.account.locked():
            return parse(bumping.bump(self.account, [self.account.outbox.find(id)])).txid.hex()

    def abandon(self, txid: str) -> None:
        """Give up a saved transaction that the node refuses, and so free its coins."""
        with self.account.locked():
            bumping.abandon(self.account, self.account.outbox.find(txid))

    # Games

    def new_game(
        self, game: str, players: Sequence[bytes | str], options: Mapping[str, Any] | None = None
    ) -> Sent:
        """Set a table (STT, and STCs if need be). `players` are in turn order: public keys, or
        whatever `player` takes."""
        keys = [self.player(one) if isinstance(one, str) else one for one in players]
        with self.session():
            return self.set_table(game, keys, options or {})

    def move(
        self,
        game_id: str,
        move: str | bytes,
        claim: Claim | None = None,
        ply: int | None = None,
        head: str | None = None,
    ) -> Sent:
        """Play a move, as typed or as its bytes. Without a claim, the rules choose between TMT,
        WIN and DRW. With `ply`, it is refused unless it would be that move of the game."""
        with self._visit(game_id, head) as session:
            if ply not in (None, due := session.view.game.plies + 1):
                raise Refused(Reason.STALE, f"the game is at move {due}, not {ply}")
            return session.move(move, claim)

    def resign(self, game_id: str, comment: str = "", head: str | None = None) -> Sent:
        return self.send(game_id, Type.CCD, comment, head)

    def offer_draw(self, game_id: str, comment: str = "", head: str | None = None) -> Sent:
        return self.send(game_id, Type.PTD, comment, head)

    def accept_draw(self, game_id: str, comment: str = "", head: str | None = None) -> Sent:
        return self.send(game_id, Type.ATD, comment, head)

    def decline_draw(self, game_id: str, comment: str = "", head: str | None = None) -> Sent:
        return self.send(game_id, Type.DTD, comment, head)

    def accept(self, game_id: str, comment: str = "", head: str | None = None) -> Sent:
        """Accept the ending that another player has claimed."""
        return self.send(game_id, Type.ACC, comment, head)

    def dispute(self, game_id: str, comment: str = "", head: str | None = None) -> Sent:
        return self.send(game_id, Type.DIS, comment, head)

    def claim_time(self, game_id: str, head: str | None = None) -> Sent:
        """Claim the game from a player whose clock has run out."""
        with self._visit(game_id, head) as session:
            return session.claim_time()

    def send(
        self, game_id: str, type: Type, data: str | bytes = b"", head: str | None = None
    ) -> Sent:
        """Send any play message but an STT, in reply to the game as it stands."""
        if type is Type.STT or (Protocol.PLAY, type) not in LAYOUTS:
            raise GameChainError(f"{type} is not a reply within a game")
        payload = data.encode(errors="surrogateescape") if isinstance(data, str) else data
        with self._visit(game_id, head) as session:
            return session.send(type, payload)

    def expose(self, game_id: str, head: str | None = None) -> Sent:
        """Send the evidence that another player has taken a move back (EVD)."""
        with self._visit(game_id, head) as session:
            return session.expose()

    def defend(self, game_id: str, expose: bool = True) -> Sent | None:
        """Expose a take-back, or else send again a reply that the game has lost, if any."""
        with self._visit(game_id) as session:
            return session.defend(expose)

    def await_confirmations(self, game_id: str, confirmations: int) -> str:
        """Wait until what the player has to answer is so deep, as far as the clock allows. Returns
        the head to pin the answer with: it is refused if the position has changed meanwhile."""
        session = self.game_session(game_id, confirmations)
        return session.await_answer(Type.TMT, lambda _: None).head

    def seat(self, game: Game) -> int | None:
        return game.seat(self.key.public)

    def game_session(self, game: str | View, confirmations: int = 0) -> GameSession:
        """The key's seat in a game on the chain."""
        log = SigningLog(self.key, self.folder)
        return GameSession(game, self._transport, log, self._names, confirmations)

    # Messages that answer no position: tables, the lobby and profiles

    def session(self) -> AbstractContextManager[Replay]:
        """Hold the key's lock, with the index known to have all of the node's blocks."""
        return self._transport.locked()

    def set_table(
        self, game: str, players: Sequence[bytes], options: Mapping[str, Any], remains: str = ""
    ) -> Sent:
        """As `new_game`, inside a `session`. `remains` is as in a `Purpose`."""
        messages = tables.compose(self.key, game, players, options)
        game_id, head, sent = b"", b"", 0
        if found := tables.half_set(self.index, self.account.unconfirmed, messages):
            game_id, head, sent = found[0].id, found[0].head, found[1]
        for count, message in enumerate(messages[sent:], sent + 1):
            half_set = "The game is half set: start it again, to go on from there"
            purpose = Purpose(remains=half_set if count < len(messages) else remains)
            try:
                head = self.broadcast(message._replace(previous=head), purpose)
            except Refused as refusal:
                # To be refused means that nothing was paid.
                raise (GameChainError(str(refusal)) if game_id else refusal) from None
            game_id = game_id or head
        return Sent(game_id.hex(), Type.STT, game_id.hex())

    def broadcast(self, message: Message, purpose: Purpose | None = None) -> bytes:
        """Pay for a message that the referee has passed, inside a `session`. Returns its txid."""
        purpose = purpose or Purpose()
        purpose = purpose._replace(words=purpose.words or _WORDS.get(message.type, ""))
        outputs, starts_a_game = message_outputs(message, self.key), message.type in _STARTS
        outgoing = self.account.prepare(outputs, purpose, splits=starts_a_game)
        self._transport.send(outgoing)
        return parse(outgoing.raw).txid

    def await_index(self, txid: bytes) -> None:
        """Wait until the API shows the message, so that whoever acts next will see it."""
        self._transport.await_index(txid)

    @property
    def purse(self) -> Account:
        """The name under which `account` was released."""
        return self.account

    @contextmanager
    def _visit(self, id: str, head: str | None = None) -> Iterator[GameSession]:
        session = self.game_session(id)
        with session.visit(head):
            yield session

    def _names(self, keys: Sequence[bytes]) -> Names:
        own = KeyStore(self.folder).names_by_key()
        return Alerts(self.index, self.folder, own, None).names(keys)

    def _bump_game(self, session: GameSession) -> str:
        payable = self._transport.payable(session.view)
        # A turn that CPFP can save comes first, since it then keeps its txid.
        waiting = any(one.envelope.txid in payable for one in session.seat.lost_turn)
        if not waiting and (sent := session.send_again(insist=True)):
            return sent.txid
        return parse(bumping.bump(self.account, payable)).txid.hex()

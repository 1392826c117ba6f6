"""Playing from one key."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import EllipsisType
from typing import Any, Self

from indexer import settings
from indexer.errors import GameChainError
from indexer.games.rules import Claim, IllegalMove
from indexer.node.rpc import Node
from indexer.protocol.messages import LAYOUTS, Protocol, Type
from indexer.protocol.transaction import parse
from indexer.referee.game import Game
from indexer.referee.play import CLAIMS
from indexer.referee.verdict import Reason
from wallet import refusals
from wallet.funds import rescue
from wallet.funds.keys import Key, KeyStore, Passphrase
from wallet.funds.payees import pay_address, read_payment
from wallet.funds.purse import Balance, Fees
from wallet.play import profiles
from wallet.play.follow import await_depth
from wallet.play.sender import Sender
from wallet.play.sender import Sent as Sent
from wallet.play.sitting import sit
from wallet.play.vault import FileVault
from wallet.play.view import game_id as find_game
from wallet.play.view import look
from wallet.refusals import Refused
from wallet.remote.client import IndexClient, NotIndexed

CLAIM_TYPES = {claim: type for type, claim in CLAIMS.items()}


class Wallet(Sender):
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
    ) -> None:
        """With no node, it pays through the API's relay."""
        super().__init__(key, node, index, folder, fees)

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

    def balance(self) -> Balance:
        return self.purse.balance()

    def pay(self, address: str, satoshis: int | EllipsisType | None = ...) -> str:
        """Send coins, or with None all of them. A BIP 21 URI may give the address and the amount.
        Returns the txid."""
        return parse(pay_address(self.purse, *read_payment(address, satoshis))).txid.hex()

    def player(self, name: str) -> bytes:
        """The public key of a player, who is named as for `--against`."""
        return profiles.Directory(self.folder, lambda: self.index).public_key(name)

    def profile(self, name: str | None = None, gpg: str | None = None) -> Sent:
        """Change the key's profile (PRO). None keeps a field as it is, and "" removes it."""
        return profiles.update(self, {"name": name, "gpg": gpg})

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
        with sit(self, game_id, head) as sitting:
            game = sitting.view.game
            if ply not in (None, game.plies + 1):
                raise Refused(Reason.STALE, f"the game is at move {game.plies + 1}, not {ply}")
            data = move if isinstance(move, bytes) else move.encode(errors="surrogateescape")
            if game.play and sitting.guard.on_turn:
                position = game.play.position
                try:
                    if isinstance(move, str):
                        data = position.read_with(
                            move, FileVault(self.folder, game.id, self.key.public)
                        )
                    claim = claim or position.claim_for(data)
                except (IllegalMove, UnicodeError) as fault:
                    if head is None:
                        sitting.guard.require_unreplaced(sitting.names)
                    raise refusals.by_referee(Reason.ILLEGAL_MOVE, str(fault)) from None
            return sitting.answer(CLAIM_TYPES[claim], data, pinned=head is not None)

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
        with sit(self, game_id, head) as sitting:
            play = sitting.view.game.play
            if play and not play.clock:
                raise refusals.by_referee(Reason.FALSE_CLAIM, "the game has no time control")
            if play and sitting.guard.seat in play.actors:
                raise refusals.by_referee(Reason.FALSE_CLAIM, "it is your own clock that runs")
            return sitting.answer(Type.WIN, b"", pinned=True)

    def send(
        self, game_id: str, type: Type, data: str | bytes = b"", head: str | None = None
    ) -> Sent:
        """Send any play message but an STT, in reply to the game as it stands."""
        if type is Type.STT or (Protocol.PLAY, type) not in LAYOUTS:
            raise GameChainError(f"{type} is not a reply within a game")
        payload = data.encode(errors="surrogateescape") if isinstance(data, str) else data
        with sit(self, game_id, head) as sitting:
            return sitting.answer(type, payload, pinned=head is not None)

    def expose(self, game_id: str, head: str | None = None) -> Sent:
        """Send the evidence that another player has taken a move back (EVD)."""
        with sit(self, game_id, head) as sitting:
            if not (found := sitting.guard.take_backs()):
                detail = "this wallet has seen no take-back there that can still be proved"
                raise refusals.by_referee(Reason.FALSE_CLAIM, detail)
            return sitting.answer(Type.EVD, found[0].evidence, pinned=True)

    def defend(self, game_id: str, expose: bool = True) -> Sent | None:
        """Expose a take-back, or else send again a reply that the game has lost, if any."""
        with sit(self, game_id) as sitting:
            if expose and (found := sitting.guard.take_backs()):
                return sitting.answer(Type.EVD, found[0].evidence, pinned=True)
            return sitting.send_again()

    def bump(self, id: str) -> str:
        """Pay more for the key's unmined messages in a game, or for one saved transaction.
        Returns the txid of what was sent."""
        with suppress(NotIndexed), sit(self, id) as sitting:
            return sitting.bump()
        with self.purse.locked():
            return parse(rescue.bump(self.purse, [self.purse.outbox.find(id)])).txid.hex()

    def abandon(self, txid: str) -> None:
        """Give up a saved transaction that the node refuses, and so free its coins."""
        with self.purse.locked():
            rescue.abandon(self.purse, self.purse.outbox.find(txid))

    def await_confirmations(self, game_id: str, confirmations: int) -> str:
        """Wait until all that the others have said is so deep. Returns the head that was waited
        for, to pin the answer with: it is refused if the game has changed meanwhile."""
        view = look(self.index, find_game(self.index, game_id))
        await_depth(self.index, self.purse.bank, view, view.seat(self.key.public), confirmations)
        return view.head

    def seat(self, game: Game) -> int | None:
        players = game.conditions.players if game.conditions else ()
        return players.index(self.key.public) if self.key.public in players else None

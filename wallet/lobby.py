"""Finding an opponent in the lobby."""

from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice

from indexer import models
from indexer.errors import GameChainError
from indexer.protocol.envelope import open_envelope
from indexer.protocol.messages import Message, Protocol, Type
from indexer.referee.challenge import Challenge, read_challenge, reply_has_lapsed, write_reply
from indexer.referee.lobby import Offer, OfferState, game_link
from indexer.referee.ratings import Rating
from indexer.retry import attempts
from wallet import tables, transport
from wallet.client import NotIndexed
from wallet.evidence import SeenMessages
from wallet.funds.keys import Key
from wallet.tables import departures
from wallet.tables import settle as settle
from wallet.transport import outages
from wallet.view import Replay, View, local_action, look, require_accepted
from wallet.wallet import Sent, Wallet

_MOST_OFFERS = 1000
"""That are read for one table. Anyone can name it in an acceptance."""


class Lobby:
    def __init__(self, wallet: Wallet) -> None:
        self._wallet = wallet
        self._index = wallet.index
        self._key = wallet.key

    def seek(self, challenge: Challenge) -> Sent:
        """Post an offer (LFG)."""
        try:
            text = challenge.write()
        except ValueError as fault:
            raise GameChainError(f"{fault}: shorten the comment or the options") from None
        if len(text) == 32:
            # An LFG signs its text, and a signature over 32 chosen bytes can be a spend.
            text = replace(challenge, comment=challenge.comment + ".").write()
        players, options = settle(challenge, self._key.public, Key.generate().public, 0)
        # An offer of a game that could not be set would only waste a contender's fee.
        tables.compose(self._key, challenge.game, players, options)
        lfg = Message(Protocol.LOBBY, Type.LFG, data=text, key=self._key.public)
        with self._wallet.session():
            txid = self._wallet.broadcast(lfg).hex()
        return Sent(txid, Type.LFG, offer_id=txid)

    def join(self, offer_id: str, comment: str = "", seconds: int | None = None) -> Sent:
        """Reply to an offer (WTP). After `seconds` of the chain's time, the reply has lapsed."""
        with self._wallet.session() as replay:
            offer, _ = self._load(replay, offer_id, Type.LFG)
            challenge = read_challenge(offer.text)
            if challenge and challenge.expires is not None and challenge.expires < replay.now.time:
                raise GameChainError("that offer has expired: see `gamechain-wallet list`")
            if self._key.public in _pending(offer, replay).values():
                raise GameChainError("you have replied to that offer already")
            text = write_reply(None if seconds is None else replay.now.time + seconds, comment)
            return self._send(replay, offer, Type.WTP, offer.id, text)

    def accept(self, id: str) -> Sent:
        """Set the table for a reply, and accept it (STT and ACC). The id of an offer stands for
        its only pending reply."""
        with self._wallet.session() as replay:
            offer, reply = self._load_reply(replay, id)
            if reply in lapsed(replay, replay.now.time):
                raise GameChainError("that reply has expired: wait for another")
            acceptance = Message(Protocol.LOBBY, Type.ACC, reply, game_link(bytes(32)))
            self._validate(offer, acceptance, replay)
            game_id = self._table_for(offer, reply)
            txid = self._wallet.broadcast(acceptance._replace(data=game_link(game_id)))
        return Sent(txid.hex(), Type.ACC, game_id.hex(), offer.id.hex())

    def reject(self, id: str, comment: str = "") -> Sent:
        """Turn a reply down (REJ)."""
        with self._wallet.session() as replay:
            offer, reply = self._load_reply(replay, id)
            return self._send(replay, offer, Type.REJ, reply, comment)

    def cancel(self, offer_id: str, comment: str = "") -> Sent:
        """Withdraw an offer (CAN)."""
        with self._wallet.session() as replay:
            offer, _ = self._load(replay, offer_id, Type.LFG)
            return self._send(replay, offer, Type.CAN, offer.id, comment)

    def await_game(self, reply: Sent) -> str:
        """Wait for the answer to a `join`. Returns the id of a game that keeps to the offer."""
        outage = outages()
        with closing(self._index.events(game=reply.offer_id or "")) as events:
            while True:
                if (event := next(events)) and event.data.get("status") == "rejected":
                    continue
                with outage:
                    if self._accepted(reply):
                        return self._await_table(reply)

    def _await_table(self, reply: Sent) -> str:
        """An ACC can be mined, or relayed, before the table that it names."""
        for _ in attempts(transport.PATIENCE_SECONDS):
            if game_id := self.game_of(reply):
                return game_id
        raise GameChainError("your reply is accepted for a game which is no finished table")

    def game_of(self, reply: Sent) -> str | None:
        """As `await_game`, but None where that would wait."""
        if (offer := self._accepted(reply)) is None:
            return None
        try:
            view = look(self._index, offer.game_id or b"")
        except NotIndexed:
            return None
        if view.game.play and (changed := self.departures(offer, view)):
            raise GameChainError(
                f"game {view.id} departs from the offer in {', '.join(changed)}: "
                "look at it before you move"
            )
        if view.game.play is None:
            return None
        SeenMessages(self._wallet.folder, view).keep_terms(agreed=True)
        return view.id

    def check_table(self, view: View) -> list[str]:
        """Before a first move: how the table departs from an offer that the player took up for it.
        No first move is then made under other conditions than those that were checked."""
        if not view.game.play or view.has_consented(self._key.public):
            return []
        if self._key.public in view.players:
            SeenMessages(self._wallet.folder, view).keep_checked_terms()
        own = self._key.public.hex()
        offers = self._index.each(models.Page[models.Offer], "/v1/lobby", game_id=view.id)
        for told in islice(offers, _MOST_OFFERS):
            if any(one.key == own and one.state == "accepted" for one in told.replies):
                with suppress(NotIndexed):
                    offer = self.offer(told.id)
                    if (offer.opponent, offer.game_id) == (self._key.public, view.game.id):
                        return self.departures(offer, view)
        return []

    def offer(self, offer_id: str) -> Offer:
        """As the wallet's own referee finds it."""
        return self._fetch(Replay(), offer_id, Type.LFG)[0]

    def departures(self, offer: Offer, view: View) -> list[str]:
        """The conditions in which a table is not what the offer and the ratings give."""
        keys = offer.key, self._key.public
        if (challenge := read_challenge(offer.text)) is None:
            return [] if set(keys) <= set(view.players) else ["players"]
        return departures(view, challenge, keys, self._lead(challenge.game, *keys))

    def _accepted(self, reply: Sent) -> Offer | None:
        replay, txid = Replay.at(self._index.status()), bytes.fromhex(reply.txid)
        offer = self._fetch(replay, reply.offer_id or "", Type.LFG)[0]
        if txid in offer.declined:
            raise GameChainError("your reply is rejected: try another offer")
        is_open = offer.state is OfferState.OPEN
        if (
            txid in lapsed(replay, replay.now.time)
            if is_open
            else offer.opponent != self._key.public
        ):
            raise GameChainError("your reply is lapsed: try another offer")
        return None if is_open else offer

    def _fetch(self, replay: Replay, id: str, *types: Type) -> tuple[Offer, bytes]:
        found = self._index.find(id, *types)
        txid, offer_id = bytes.fromhex(found.txid), found.offer_id or found.txid
        replay.fetch(self._index, f"/v1/lobby/{offer_id}")
        offer = replay.offer(bytes.fromhex(offer_id))
        if txid != offer.id and (Type.WTP not in types or txid not in offer.replies):
            raise self._index.link.lie(f"named another offer when asked for {id}")
        return offer, txid

    def _load(self, replay: Replay, id: str, *types: Type) -> tuple[Offer, bytes]:
        found = self._fetch(replay, id, *types)
        replay.add(self._wallet.account.unconfirmed)
        return found

    def _load_reply(self, replay: Replay, id: str) -> tuple[Offer, bytes]:
        offer, txid = self._load(replay, id, Type.LFG, Type.WTP)
        return offer, _only_reply(offer, replay) if txid == offer.id else txid

    def _send(self, replay: Replay, offer: Offer, type: Type, previous: bytes, text: str) -> Sent:
        key = self._key.public if type is Type.WTP else b""
        message = Message(Protocol.LOBBY, type, previous, text.encode(errors="replace"), key=key)
        self._validate(offer, message, replay)
        return Sent(self._wallet.broadcast(message).hex(), type, offer_id=offer.id.hex())

    def _validate(self, offer: Offer, message: Message, replay: Replay) -> None:
        require_accepted(offer.copy().judge(local_action(message, self._key.public), replay.now))

    def _table_for(self, offer: Offer, reply: bytes) -> bytes:
        challenge, contender = read_challenge(offer.text), offer.replies[reply]
        if challenge is None:
            raise GameChainError("the offer's text is no challenge: set the table with `new`")
        if game_id := self._table_set_earlier(reply, contender):
            return game_id
        game = challenge.game
        lead = self._lead(game, offer.key, contender)
        players, options = settle(challenge, offer.key, contender, lead)
        remains = "The reply is not accepted yet: accept it again, which takes this table"
        sent = self._wallet.set_table(game, players, options | {"reply": reply.hex()}, remains)
        return bytes.fromhex(sent.txid)

    def _table_set_earlier(self, reply: bytes, contender: bytes) -> bytes | None:
        """The table of an `accept` that died before its ACC."""
        for raw in self._wallet.account.unconfirmed:
            message = envelope.message if (envelope := open_envelope(raw)) else None
            if envelope and isinstance(message, Message) and reply.hex().encode() in message.data:
                self._wallet.await_index(envelope.txid)
        own = self._key.public.hex()
        query = {"player": own, "vs": contender.hex(), "status": "playing"}
        for game in self._index.each(models.Page[models.GameSummary], "/v1/games", **query):
            if game.initiator == own:
                view = look(self._index, bytes.fromhex(game.id))
                ours = view.game.initiator == self._key.public and view.game.penalties
                if ours and view.transcript.options.get("reply") == reply.hex():
                    return view.game.id
        return None

    def _lead(self, game: str, challenger: bytes, contender: bytes) -> float:
        first, second = (self._rating(key, game) for key in (challenger, contender))
        return first - second

    def _rating(self, key: bytes, game: str) -> float:
        player = self._index.player(key)
        return player.ratings[game].rating if player and game in player.ratings else Rating().rating


def lapsed(replay: Replay, now: int) -> set[bytes]:
    """The replies whose time limit has passed. Like an offer's, it is for wallets to honour."""
    messages = ((one.envelope.txid, one.envelope.message) for one in replay.messages)
    replies = ((txid, one) for txid, one in messages if one.type is Type.WTP)
    texts = {txid: one.data for txid, one in replies if isinstance(one, Message)}
    return {txid for txid, text in texts.items() if reply_has_lapsed(text, now)}


def _pending(offer: Offer, replay: Replay) -> dict[bytes, bytes]:
    """The key of each reply that awaits an answer, by its txid."""
    closed = offer.declined | lapsed(replay, replay.now.time)
    return {txid: key for txid, key in offer.replies.items() if txid not in closed}


def _only_reply(offer: Offer, replay: Replay) -> bytes:
    pending = list(_pending(offer, replay))
    if not pending:
        raise GameChainError("no reply to that offer is pending: wait for one")
    if len(pending) > 1:
        raise GameChainError(
            f"the offer has {len(pending)} pending replies: name one from `gamechain-wallet list`"
        )
    return pending[0]

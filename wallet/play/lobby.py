"""Finding an opponent in the lobby."""

from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

from indexer.errors import GameChainError
from indexer.games.goban import Goban
from indexer.games.rules import BadOptions
from indexer.protocol.envelope import open_envelope
from indexer.protocol.messages import Message, Protocol, Type
from indexer.referee.challenge import Challenge, FirstTurn, read_challenge
from indexer.referee.conditions import Auth
from indexer.referee.lobby import Offer, game_link
from indexer.referee.ratings import Rating
from wallet.funds.keys import Key
from wallet.play import tables
from wallet.play.replay import Replay
from wallet.play.wallet import Sent, Wallet
from wallet.remote.client import NotIndexed

AUTOMATIC_HANDICAP = -1
_POINTS_PER_STONE = 100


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
        with self._wallet.session() as replay:
            replay.rehearse(lfg, self._key)
            txid = self._wallet.broadcast(lfg).hex()
        return Sent(txid, Type.LFG, offer_id=txid)

    def join(self, offer_id: str, comment: str = "") -> Sent:
        """Reply to an offer (WTP)."""
        with self._wallet.session() as replay:
            offer, _ = self._load(replay, offer_id, Type.LFG)
            challenge = read_challenge(offer.text)
            if challenge and challenge.expires is not None and challenge.expires < replay.time:
                raise GameChainError("that offer has expired: see `gamechain-wallet list`")
            if self._key.public in _pending(offer).values():
                raise GameChainError("you have replied to that offer already")
            return self._send(replay, offer, Type.WTP, offer.id, comment)

    def accept(self, id: str) -> Sent:
        """Set the table for a reply, and accept it (STT and ACC). The id of an offer stands for
        its only pending reply."""
        with self._wallet.session() as replay:
            offer, reply = self._load_reply(replay, id)
            acceptance = Message(Protocol.LOBBY, Type.ACC, reply, game_link(bytes(32)))
            replay.rehearse(acceptance, self._key)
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
        with closing(self._index.events(player=self._key.public.hex())) as events:
            while True:
                next(events)
                offer = self._index.get(f"/v1/lobby/{reply.offer_id}")
                states = {one["txid"]: one["state"] for one in offer["replies"]}
                if states.get(reply.txid) in ("rejected", "lapsed"):
                    raise GameChainError(f"your reply is {states[reply.txid]}: try another offer")
                if states.get(reply.txid) == "accepted" and offer["game"]:
                    game = self._index.get(f"/v1/games/{offer['game_id']}")
                    _require_terms(offer, game["conditions"], game["id"])
                    return str(game["id"])

    def _load(self, replay: Replay, id: str, *types: Type) -> tuple[Offer, bytes]:
        found = self._index.resolve(id, *types)
        replay.fetch(self._index, f"/v1/lobby/{found['offer_id']}")
        replay.add(self._wallet.purse.unconfirmed)
        return replay.offer(bytes.fromhex(found["offer_id"])), bytes.fromhex(found["txid"])

    def _load_reply(self, replay: Replay, id: str) -> tuple[Offer, bytes]:
        offer, txid = self._load(replay, id, Type.LFG, Type.WTP)
        return offer, _only_reply(offer) if txid == offer.id else txid

    def _send(self, replay: Replay, offer: Offer, type: Type, previous: bytes, text: str) -> Sent:
        key = self._key.public if type is Type.WTP else b""
        message = Message(Protocol.LOBBY, type, previous, text.encode(errors="replace"), key=key)
        replay.rehearse(message, self._key)
        return Sent(self._wallet.broadcast(message).hex(), type, offer_id=offer.id.hex())

    def _table_for(self, offer: Offer, reply: bytes) -> bytes:
        challenge, contender = read_challenge(offer.text), offer.replies[reply]
        if challenge is None:
            raise GameChainError("the offer's text is no challenge: set the table with `new`")
        if game_id := self._table_set_earlier(reply, contender):
            return game_id
        game = challenge.game
        lead = self._rating(offer.key, game) - self._rating(contender, game)
        players, options = settle(challenge, offer.key, contender, lead)
        sent = self._wallet.set_table(game, players, options | {"reply": reply.hex()})
        return bytes.fromhex(sent.txid)

    def _table_set_earlier(self, reply: bytes, contender: bytes) -> bytes | None:
        """The table of an `accept` that died before its ACC."""
        for raw in self._wallet.purse.unconfirmed:
            if (envelope := open_envelope(raw)) and envelope.message.type is Type.STT:
                self._wallet.await_index(envelope.txid)
        own = self._key.public.hex()
        for game in self._index.items(
            "/v1/games", player=own, vs=contender.hex(), status="playing"
        ):
            if game["initiator"] == own and game["auth"] == Auth.TRANSACTION:
                conditions = self._index.get(f"/v1/games/{game['id']}")["conditions"]
                if conditions.get("reply") == reply.hex():
                    return bytes.fromhex(game["id"])
        return None

    def _rating(self, key: bytes, game: str) -> float:
        with suppress(NotIndexed, KeyError):
            return float(self._index.get(f"/v1/players/{key.hex()}")["ratings"][game]["rating"])
        return Rating().rating


def settle(
    challenge: Challenge, challenger: bytes, contender: bytes, lead: float
) -> tuple[list[bytes], dict[str, Any]]:
    """The seats and conditions that a challenge comes to. `lead` is the challenger's rating less
    the contender's."""
    challenger_first = challenge.first_turn is FirstTurn.CHALLENGER or (
        challenge.first_turn is FirstTurn.AUTOMATIC and lead < 0
    )
    options = {**challenge.options, "ranked": challenge.ranked}
    if challenge.time_control:
        options["time-control"] = challenge.time_control.as_json()
    if options.get("handicap") == AUTOMATIC_HANDICAP:
        # The first seat gets the stones, and so gets none if it is the stronger.
        stones = int((-lead if challenger_first else lead) // _POINTS_PER_STONE)
        # A board that can't be is for the referee to refuse.
        with suppress(BadOptions):
            options["handicap"] = min(stones, Goban.of(options).most_handicap) if stones > 1 else 0
    return [challenger, contender][:: 1 if challenger_first else -1], options


def _pending(offer: Offer) -> dict[bytes, bytes]:
    """The key of each reply that awaits an answer, by its txid."""
    return {txid: key for txid, key in offer.replies.items() if txid not in offer.declined}


def _only_reply(offer: Offer) -> bytes:
    pending = list(_pending(offer))
    if not pending:
        raise GameChainError("no reply to that offer is pending: wait for one")
    if len(pending) > 1:
        raise GameChainError(
            f"the offer has {len(pending)} pending replies: name one from `gamechain-wallet list`"
        )
    return pending[0]


def _require_terms(offer: Mapping[str, Any], conditions: Mapping[str, Any], game_id: str) -> None:
    challenge = read_challenge((offer["text"] or "").encode())
    if challenge is None:
        return
    agreed = {"game": challenge.game, "auth": Auth.TRANSACTION, **settle(challenge, b"", b"", 0)[1]}
    # What the ratings settled, and what only labels the table, is not the offer's to promise.
    open_terms = {"players", "reply"}
    if challenge.options.get("handicap") == AUTOMATIC_HANDICAP:
        open_terms.add("handicap")
    found = {"ranked": False, **conditions}
    changed = [
        name for name in {*agreed, *found} - open_terms if agreed.get(name) != found.get(name)
    ]
    keys = [player["key"].lower() for player in conditions["players"]]
    first = FirstTurn.CHALLENGER if keys[0] == offer["key"] else FirstTurn.CONTENDER
    if len(keys) != 2 or challenge.first_turn not in (first, FirstTurn.AUTOMATIC):
        changed.append("players")
    if changed:
        raise GameChainError(
            f"game {game_id} departs from the offer in {', '.join(sorted(changed))}: "
            "look at it before you move"
        )

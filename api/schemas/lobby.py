"""Offers."""

from typing import Any, Literal

from api.schemas.common import (
    ChainTime,
    Confirmations,
    Hash,
    Named,
    Schema,
    chain_time,
    hex_or_none,
)
from api.schemas.games import GameSummary, summary_of
from api.schemas.players import Rating
from indexer.protocol.messages import Type
from indexer.referee.challenge import FirstTurn, read_challenge, reply_has_lapsed
from indexer.referee.lobby import OfferState
from indexer.store.queries import games, lobby, players
from indexer.store.queries.snapshot import Snapshot
from indexer.store.rows import MessageRow, OfferRow
from indexer.text import as_text

ShownState = Literal["open", "expired", "accepted", "cancelled"]


class TargetRating(Schema):
    rating: int
    deviation: int


class Challenge(Schema):
    game: str
    options: dict[str, Any]
    ranked: bool
    time_control: dict[str, str | int] | None
    first_turn: FirstTurn
    target_rating: TargetRating | None
    expires_at: ChainTime | None
    comment: str


class Author(Named):
    text: str | None
    bound: bool
    """If false, anyone may have copied the signature onto other text."""
    rating: Rating | None
    """From the index, in the challenge's game. Null before a first rated game."""
    confirmations: Confirmations


class Reply(Author):
    txid: Hash
    state: Literal["pending", "accepted", "rejected", "lapsed"]


class Offer(Author):
    id: Hash
    """The txid of the LFG."""
    state: ShownState
    challenge: Challenge | None
    """Null if the text is not a challenge."""
    created_at: ChainTime
    replies: list[Reply]
    game_id: Hash | None
    """The game that the ACC names."""
    game: GameSummary | None
    """That game, if it exists and seats both parties."""


def offers_of(snapshot: Snapshot, rows: list[OfferRow]) -> list[Offer]:
    messages = lobby.accepted_messages(snapshot, [row.id for row in rows])
    keys = {message.signer for its in messages.values() for message in its if message.signer}
    standings = players.standings(snapshot, keys, {row.game for row in rows if row.game})
    ratings = {(one.key, one.game): Rating.of(one, snapshot.time) for one in standings}
    names = players.names_of(snapshot, keys)
    tables = games.find_games(snapshot, [row.game_id for row in rows if row.game_id])

    def author(message: MessageRow, game: str | None) -> dict[str, Any]:
        assert message.signer
        return {
            "key": message.signer,
            "network": snapshot.network,
            "name": names[message.signer],
            "text": as_text(message.data),
            "bound": message.bound,
            "rating": ratings.get((message.signer, game or "")),
            "confirmations": snapshot.confirmations(message.settled_height),
        }

    def offer(row: OfferRow) -> Offer:
        lfg, *rest = messages[row.id]
        unanswered = "pending" if row.state == OfferState.OPEN else "lapsed"
        states = {
            one.previous: "accepted" if one.type == Type.ACC else "rejected"
            for one in rest
            if one.type in (Type.ACC, Type.REJ)
        }
        over = (
            one
            for one in rest
            if one.type == Type.WTP and reply_has_lapsed(one.data, snapshot.time)
        )
        states = {one.txid: "lapsed" for one in over} | states
        replies = [
            Reply.of(
                **author(one, row.game), txid=one.txid.hex(), state=states.get(one.txid, unanswered)
            )
            for one in rest
            if one.type == Type.WTP
        ]
        table = tables.get(row.game_id or b"")
        seats_both = table and {row.key, row.opponent} <= set(table.row.keys)
        return Offer.of(
            **author(lfg, row.game),
            id=row.id.hex(),
            state=lobby.shown_state(snapshot, row),
            challenge=_challenge(row.text),
            created_at=chain_time(row.time),
            replies=replies,
            game_id=hex_or_none(row.game_id),
            game=summary_of(snapshot, table) if table and seats_both else None,
        )

    return [offer(row) for row in rows]


def _challenge(text: bytes) -> Challenge | None:
    found = read_challenge(text)
    if found is None:
        return None
    target = found.target_rating
    return Challenge(
        game=found.game,
        options=dict(found.options),
        ranked=found.ranked,
        time_control=found.time_control.as_json() if found.time_control else None,
        first_turn=found.first_turn,
        target_rating=TargetRating(rating=target[0], deviation=target[1]) if target else None,
        expires_at=None if found.expires is None else chain_time(found.expires),
        comment=found.comment,
    )

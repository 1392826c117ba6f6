"""From the store's rows to the API's models, for the routes and the explorer alike."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, cast

from api import game_json
from api.game_json import mined_height
from api.params import Variation
from api.problems import not_found
from indexer import models
from indexer.games import parts
from indexer.games.rules import IllegalMove, Position
from indexer.models import (
    BestWin,
    Block,
    Career,
    Challenge,
    Continuation,
    Event,
    Explored,
    FavouriteOpening,
    GameSummary,
    Message,
    Named,
    Offer,
    Opening,
    Player,
    Rating,
    RatingChange,
    Record,
    Reply,
    ReplyState,
    SeatScore,
    Status,
    Streaks,
    TargetRating,
)
from indexer.protocol.addresses import address, key_hash
from indexer.protocol.messages import Protocol, Type
from indexer.referee.challenge import read_challenge, reply_has_lapsed
from indexer.referee.conditions import Auth
from indexer.referee.game import Flag
from indexer.referee.lobby import OfferState
from indexer.referee.profile import read_profile
from indexer.referee.ratings import Rating as Glicko
from indexer.referee.ratings import after_idling
from indexer.store import history
from indexer.store.events import EventRow
from indexer.store.queries import games, lobby, messages, players
from indexer.store.queries.games import Found
from indexer.store.queries.messages import count_unmined
from indexer.store.queries.players import Counts, ResultGroup
from indexer.store.queries.positions import Branch
from indexer.store.queries.snapshot import Head, Snapshot
from indexer.store.rows import FLAG_BITS, BlockRow, MessageRow, OfferRow, RatingRow, StandingRow
from indexer.store.state import read_state
from indexer.text import as_text

Fields = dict[str, Any]
"""Those that several models share."""

RECENT_RATINGS = 100
BEST_WINS = FAVOURITE_OPENINGS = 5


# Rows that a route names, or a 404


def require_game(snapshot: Snapshot, id: bytes, min_confirmations: int = 0) -> Found:
    if found := games.find_games(snapshot, [id], min_confirmations).get(id):
        return found
    raise not_found("game with that id" + (" at that depth" if min_confirmations else ""))


def require_message(snapshot: Snapshot, txid: bytes) -> MessageRow:
    if row := messages.find_message(snapshot, txid):
        return row
    raise not_found("message with that txid")


def require_offer(snapshot: Snapshot, id: bytes) -> OfferRow:
    if row := lobby.find_offer(snapshot, id):
        return row
    raise not_found("offer with that id")


def require_key(snapshot: Snapshot, hashed: bytes) -> bytes:
    if key := players.find_key(snapshot, hashed):
        return key
    raise not_found("game of that player's, and no profile,")


# Games and messages


def summary_of(head: Head, game: Found) -> GameSummary:
    return GameSummary.model_validate(game_json.summary(head, game))


def message_of(snapshot: Snapshot, row: MessageRow) -> Message:
    envelope = row.envelope()
    paid = [address(hashed, snapshot.network) for hashed in envelope.paid]
    return Message.model_validate(
        {
            **_verdict_fields(row),
            "frame": row.frame,
            "detail": row.detail,
            "bound": row.bound,
            "effective": row.effective,
            "judged_order": row.judged_order,
            "previous": _hex_or_none(envelope.message.previous or None),
            "data_hex": row.data.hex(),
            "text": as_text(row.data),
            "height": mined_height(row.height),
            "confirmations": snapshot.confirmations(row.height),
            "judged_height": mined_height(row.judged_height),
            "judged_at": None if row.judged_time is None else _chain_time(row.judged_time),
            "sender": paid[0] if paid else None,
            "recipients": paid[1:],
            "transaction": row.raw.hex(),
        }
    )


def event_of(row: EventRow) -> Event:
    move = None if row.move is None else as_text(row.move)
    return Event(
        **_verdict_fields(row), move=move, san=row.notation, height=mined_height(row.height)
    )


def _verdict_fields(row: MessageRow | EventRow) -> Fields:
    root = _hex_or_none(row.root)
    return {
        "txid": row.txid.hex(),
        "protocol": row.protocol,
        "type": row.type,
        "status": row.status,
        "reason": row.reason,
        "game_id": root if row.protocol == Protocol.PLAY else None,
        "offer_id": root if row.protocol == Protocol.LOBBY else None,
        "player": row.seat,
        "signer": _hex_or_none(row.signer),
        "ply": row.ply,
    }


# Players


def player_of(snapshot: Snapshot, key: bytes) -> Player:
    hashed = key_hash(key)
    groups, profile = (
        players.result_groups(snapshot, hashed),
        players.find_profile(snapshot, hashed),
    )
    by_game, by_seat, flags = defaultdict(list), defaultdict(list), Counter[Flag]()
    forgeable = defaultdict(list)
    for group in sorted(groups, key=lambda one: (one.game, one.seat)):
        if group.auth == Auth.SIGNATURE:
            forgeable[group.game].append(group)
            continue
        by_game[group.game].append(group)
        by_seat[group.game, group.seat].append(group.counts)
        flags.update(
            {flag: group.counts.games for flag, bit in FLAG_BITS.items() if group.conduct & bit}
        )
    return Player(
        **named_fields(snapshot, key, profile.name or None if profile else None),
        profile=read_profile(profile.data).fields if profile else None,
        profile_txid=profile.txid.hex() if profile else None,
        record=_record(groups),
        records={game: _record(its + forgeable.get(game, [])) for game, its in by_game.items()},
        forgeable_records={
            game: models.Score(**score_fields(one.counts for one in its))
            for game, its in forgeable.items()
        },
        seats=[
            SeatScore(**score_fields(its), game=game, seat=seat)
            for (game, seat), its in by_seat.items()
        ],
        openings=[
            FavouriteOpening(
                **score_fields([one.counts]),
                game=one.game,
                seat=one.seat,
                eco=one.eco,
                name=one.name,
            )
            for one in players.favourite_openings(snapshot, hashed, FAVOURITE_OPENINGS)
        ],
        flags={flag: flags[flag] for flag in Flag},
        ratings=_careers(snapshot, key),
        history={
            game: [rating_change_of(row) for row in reversed(rows)]
            for game, rows in players.recent_ratings(snapshot, key, RECENT_RATINGS).items()
        },
    )


def named(snapshot: Snapshot, key: bytes, name: str | None) -> Named:
    return Named(**named_fields(snapshot, key, name))


def named_fields(snapshot: Snapshot, key: bytes, name: str | None) -> Fields:
    return {"key": key.hex(), "address": address(key_hash(key), snapshot.network), "name": name}


def rating_fields(row: StandingRow | RatingRow, now: int) -> Fields:
    rating = after_idling(Glicko(row.rating, row.deviation, row.volatility), now - row.time)
    return {
        "rating": round(rating.rating, 2),
        "deviation": round(rating.deviation, 2),
        "provisional": row.established_until is None or now >= row.established_until,
        "games": row.games,
    }


def rating_change_of(row: RatingRow) -> RatingChange:
    return RatingChange(
        **rating_fields(row, row.time),
        change=row.change,
        game_id=row.game_id.hex(),
        score=row.score,
        height=row.height,
        time=_chain_time(row.time),
    )


def score_fields(counts: Iterable[Counts]) -> Fields:
    total = Counts(*map(sum, zip(*counts, strict=True)))
    return {**total._asdict(), "undecided": total.games - sum(total[1:])}


def _record(groups: list[ResultGroup]) -> Record:
    forgeable = sum(one.counts.games for one in groups if one.auth == Auth.SIGNATURE)
    bound = (one.counts for one in groups if one.auth != Auth.SIGNATURE)
    return Record(**score_fields(bound), forgeable=forgeable)


def _careers(snapshot: Snapshot, key: bytes) -> dict[str, Career]:
    wins = players.best_wins(snapshot, key, BEST_WINS)
    names = players.names_of(snapshot, {win.opponent for win in wins})
    best = defaultdict(list)
    for win in wins:
        best[win.game].append(
            BestWin(
                game_id=win.game_id.hex(),
                opponent=named(snapshot, win.opponent, names[win.opponent]),
                opponent_rating=round(win.opponent_rating, 2),
                time=_chain_time(win.time),
            )
        )
    return {
        row.game: Career(
            **rating_fields(row, snapshot.time),
            peak=round(row.peak, 2),
            streaks=Streaks(
                current=row.streak, longest_wins=row.longest_wins, longest_losses=row.longest_losses
            ),
            best_wins=best[row.game],
        )
        for row in players.standings(snapshot, [key])
    }


# The lobby


def offers_of(snapshot: Snapshot, rows: list[OfferRow]) -> list[Offer]:
    messages = lobby.accepted_messages(snapshot, [row.id for row in rows])
    keys = {message.signer for its in messages.values() for message in its if message.signer}
    standings = players.standings(snapshot, keys, {row.game for row in rows if row.game})
    ratings = {
        (one.key, one.game): Rating(**rating_fields(one, snapshot.time)) for one in standings
    }
    names = players.names_of(snapshot, keys)
    tables = games.find_games(snapshot, [row.game_id for row in rows if row.game_id])

    def author(message: MessageRow, game: str | None) -> Fields:
        assert message.signer
        return {
            **named_fields(snapshot, message.signer, names[message.signer]),
            "text": as_text(message.data),
            "bound": message.bound,
            "rating": ratings.get((message.signer, game or "")),
            "confirmations": snapshot.confirmations(message.settled_height),
        }

    def offer(row: OfferRow) -> Offer:
        lfg, *rest = messages[row.id]
        answers = {one.previous: one.type for one in rest if one.type in (Type.ACC, Type.REJ)}

        def state_of(reply: MessageRow) -> ReplyState:
            if reply.txid in answers:
                return "accepted" if answers[reply.txid] == Type.ACC else "rejected"
            is_open = row.state == OfferState.OPEN
            return (
                "pending"
                if is_open and not reply_has_lapsed(reply.data, snapshot.time)
                else "lapsed"
            )

        replies = [
            Reply(**author(one, row.game), txid=one.txid.hex(), state=state_of(one))
            for one in rest
            if one.type == Type.WTP
        ]
        table = tables.get(row.game_id or b"")
        seats_both = table and {row.key, row.opponent} <= set(table.row.keys)
        return Offer(
            **author(lfg, row.game),
            id=row.id.hex(),
            state=cast(models.OfferState, lobby.shown_state(snapshot, row)),
            challenge=_challenge(row.text),
            created_at=_chain_time(row.time),
            replies=replies,
            game_id=_hex_or_none(row.game_id),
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
        expires_at=None if found.expires is None else _chain_time(found.expires),
        comment=found.comment,
    )


# Positions


def explored_of(
    game: str, variation: Variation, branches: list[Branch], of_player: bool
) -> Explored:
    position = variation.positions[-1]
    by_move = defaultdict(list)
    for branch in branches:
        by_move[branch.move].append(branch)
    moves = [
        Continuation(move=as_text(move), **_after(position, move), **_results(its, of_player))
        for move, its in sorted(by_move.items())
        if move
    ]
    return Explored(
        game=game,
        position=position.describe(),
        turn=position.turn,
        opening=_opening(variation.opening),
        credit=position.credit,
        moves=sorted(moves, key=lambda move: -move.games),
        **_results((branch for branch in branches if not branch.again), of_player),
    )


def _after(position: Position, move: bytes) -> Fields:
    try:
        after = position.play(move)
    except IllegalMove:
        # The same stones may forbid a move on one path, as a ko does, and allow it on another.
        return {"san": None, "opening": None}
    opening = None if after.key is None else after.opening_at(after.key)
    return {"san": after.notation, "opening": _opening(opening)}


def _results(branches: Iterable[Branch], of_player: bool) -> Fields:
    games = wins = losses = draws = 0
    by_seat = [0, 0]
    for one in branches:
        games, draws = games + one.games, draws + one.draws
        wins, losses = wins + one.wins, losses + one.losses
        by_seat[one.seat] += one.wins
        by_seat[1 - one.seat] += one.losses
    return {
        "games": games,
        "wins_by_seat": by_seat,
        "draws": draws,
        "undecided": games - wins - losses - draws,
        "wins": wins if of_player else None,
        "losses": losses if of_player else None,
    }


def _opening(opening: parts.Opening | None) -> Opening | None:
    return Opening(eco=opening.eco, name=opening.name) if opening else None


# The index


def status_of(snapshot: Snapshot) -> Status:
    tip, state = history.last_block(snapshot.connection), read_state(snapshot.connection)
    assert state
    return Status(
        network=state.network,
        height=tip.height if tip else None,
        tip=tip.hash.hex() if tip else None,
        time=_chain_time(tip.median_time) if tip else None,
        node_height=state.node_height,
        synced=state.synced,
        worker_alive=state.worker_alive,
        problem=state.problem,
        state_hash=tip.state_hash.hex() if tip else None,
        games=tip.games if tip else 0,
        messages=tip.messages if tip else 0,
        mempool_messages=count_unmined(snapshot),
        start_height=state.start_height,
        rules_version=state.rules.version,
        rule_sets=state.rules.sets,
    )


def block_of(row: BlockRow) -> Block:
    return Block(
        height=row.height,
        hash=row.hash.hex(),
        time=_chain_time(row.median_time),
        state_hash=row.state_hash.hex(),
        games=row.games,
        messages=row.messages,
    )


def _hex_or_none(data: bytes | None) -> str | None:
    return None if data is None else data.hex()


def _chain_time(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)

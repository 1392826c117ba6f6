"""Players and their ratings."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, Self

from pydantic import Field

from api.schemas.common import ChainTime, Hash, Key, Named, Schema, Seat, chain_time
from api.schemas.games import GameSummary
from indexer.protocol.addresses import key_hash
from indexer.referee.conditions import Auth
from indexer.referee.game import Flag
from indexer.referee.profile import read_profile
from indexer.referee.ratings import Rating as Glicko
from indexer.referee.ratings import after_idling
from indexer.store.queries import players
from indexer.store.queries.players import Counts, ResultGroup
from indexer.store.queries.snapshot import Snapshot
from indexer.store.rows import FLAG_BITS, RatingRow, StandingRow

RECENT_RATINGS = 100
BEST_WINS = FAVOURITE_OPENINGS = 5


class Rating(Schema):
    rating: float = Field(examples=[1662.31])
    deviation: float = Field(examples=[290.32])
    """It grows while the player is idle."""
    provisional: bool
    """Whether the deviation is over 110."""
    games: int
    """How many rated games are behind it."""

    @classmethod
    def of(cls, row: StandingRow | RatingRow, now: int, **more: object) -> Self:
        rating = after_idling(Glicko(row.rating, row.deviation, row.volatility), now - row.time)
        return cls(
            rating=round(rating.rating, 2),
            deviation=round(rating.deviation, 2),
            provisional=row.established_until is None or now >= row.established_until,
            games=row.games,
            **more,
        )


class RatingChange(Rating):
    change: float
    game_id: Hash
    score: float
    """1, 0.5 or 0."""
    height: int
    time: ChainTime

    @classmethod
    def after(cls, row: RatingRow) -> Self:
        when = {"height": row.height, "time": chain_time(row.time)}
        return cls.of(
            row, row.time, change=row.change, game_id=row.game_id.hex(), score=row.score, **when
        )


class Standing(Rating):
    rank: int
    key: Key
    address: str
    name: str | None
    """From the player's profile. Anyone can take any name."""


class Streaks(Schema):
    current: int
    """Wins in a row, or minus the losses in a row."""
    longest_wins: int
    longest_losses: int


class BestWin(Schema):
    game_id: Hash
    opponent: Named
    opponent_rating: float
    """Before the game."""
    time: ChainTime


class Career(Rating):
    """Over the player's rated games of one kind."""

    peak: float
    streaks: Streaks
    best_wins: list[BestWin]


class Score(Schema):
    games: int
    wins: int
    losses: int
    draws: int
    undecided: int

    @classmethod
    def of(cls, parts: Iterable[Counts], **more: Any) -> Self:
        total = Counts(*map(sum, zip(*parts, strict=True)))
        return cls(**total._asdict(), undecided=total.games - sum(total[1:]), **more)


class Record(Score):
    forgeable: int
    """How many of the games rest on the specification's signature alone."""

    @classmethod
    def over(cls, tallies: list[ResultGroup]) -> Self:
        forgeable = sum(one.counts.games for one in tallies if one.auth == Auth.SIGNATURE)
        return cls.of((one.counts for one in tallies), forgeable=forgeable)


class SeatScore(Score):
    game: str
    seat: Seat


class FavouriteOpening(SeatScore):
    eco: str = Field(examples=["B90"])
    name: str


class Listed(Named):
    games: int
    """As in the player's record."""
    ratings: dict[str, Rating]


class Player(Named):
    profile: dict[str, Any] | None
    """The data of the key's latest PRO."""
    profile_txid: Hash | None
    record: Record
    """Over the confirmed games that the player consented to, by setting the table or moving."""
    records: dict[str, Record]
    """The same, by game."""
    seats: list[SeatScore]
    """The same, by game and seat."""
    openings: list[FavouriteOpening]
    """The five that the player's decided games had most often."""
    flags: dict[Flag, int]
    ratings: dict[str, Career]
    history: dict[str, list[RatingChange]]
    """By game, the latest 100 ratings, oldest first."""


class HeadToHead(Score):
    """The confirmed games of two seats that both consented to. Results are the first player's."""

    player: Named
    opponent: Named
    by_game: dict[str, Score]
    latest: list[GameSummary]
    """The last ten of those games, newest first."""


def player_of(snapshot: Snapshot, key: bytes) -> Player:
    hashed = key_hash(key)
    tallies, profile = (
        players.result_groups(snapshot, hashed),
        players.find_profile(snapshot, hashed),
    )
    by_game, by_seat, flags = defaultdict(list), defaultdict(list), Counter[Flag]()
    for tally in sorted(tallies, key=lambda one: (one.game, one.seat)):
        by_game[tally.game].append(tally)
        by_seat[tally.game, tally.seat].append(tally.counts)
        flags.update(
            {flag: tally.counts.games for flag, bit in FLAG_BITS.items() if tally.conduct & bit}
        )
    return Player.of(
        key,
        snapshot.network,
        name=profile.name or None if profile else None,
        profile=read_profile(profile.data).fields if profile else None,
        profile_txid=profile.txid.hex() if profile else None,
        record=Record.over(tallies),
        records={game: Record.over(its) for game, its in by_game.items()},
        seats=[SeatScore.of(its, game=game, seat=seat) for (game, seat), its in by_seat.items()],
        openings=[
            FavouriteOpening.of(
                [one.counts], game=one.game, seat=one.seat, eco=one.eco, name=one.name
            )
            for one in players.favourite_openings(snapshot, hashed, FAVOURITE_OPENINGS)
        ],
        flags={flag: flags[flag] for flag in Flag},
        ratings=_careers(snapshot, key),
        history={
            game: [RatingChange.after(row) for row in reversed(rows)]
            for game, rows in players.recent_ratings(snapshot, key, RECENT_RATINGS).items()
        },
    )


def _careers(snapshot: Snapshot, key: bytes) -> dict[str, Career]:
    wins = players.best_wins(snapshot, key, BEST_WINS)
    names = players.names_of(snapshot, {win.opponent for win in wins})
    best = defaultdict(list)
    for win in wins:
        best[win.game].append(
            BestWin(
                game_id=win.game_id.hex(),
                opponent=Named.of(win.opponent, snapshot.network, name=names[win.opponent]),
                opponent_rating=round(win.opponent_rating, 2),
                time=chain_time(win.time),
            )
        )
    return {
        row.game: Career.of(
            row,
            snapshot.time,
            peak=round(row.peak, 2),
            streaks=Streaks(
                current=row.streak, longest_wins=row.longest_wins, longest_losses=row.longest_losses
            ),
            best_wins=best[row.game],
        )
        for row in players.standings(snapshot, [key])
    }

"""All that the statistics take from a game."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from indexer.games.parts import Opening
from indexer.protocol.addresses import key_hash
from indexer.referee.game import Game
from indexer.referee.referee import Thread
from indexer.store.rows import CONSENTED, conduct_of, searched_keys
from indexer.store.tallies import Fate


class Results(NamedTuple):
    game: str
    auth: str
    players: tuple[bytes, ...]
    conduct: bytes
    winner: int | None
    draw: bool
    opening: Opening | None
    """Only once there is a result."""

    def fate(self, seat: int) -> Fate:
        return Fate.of(seat, self.winner, self.draw)

    @property
    def counted_fates(self) -> list[Fate]:
        seats = enumerate(self.conduct)
        return [self.fate(seat) if byte & CONSENTED else Fate.UNDECIDED for seat, byte in seats]

    @property
    def consenting(self) -> list[tuple[int, bytes]]:
        seats = enumerate(self.players)
        return [(seat, key_hash(key)) for seat, key in seats if self.conduct[seat] & CONSENTED]


class Footprint(NamedTuple):
    place: tuple[int, int]
    keys: bytes
    """Of its positions, packed."""
    moves: tuple[bytes, ...]
    results: Results


Footprints = Mapping[bytes, Footprint]
Changes = Mapping[bytes, tuple[Footprint | None, Footprint | None]]
"""Each game's footprint before and after, where they differ."""


def footprints(threads: Iterable[Thread]) -> dict[bytes, Footprint]:
    """Of those that are games with their conditions complete."""
    return {
        game.id: _footprint(game) for game in threads if isinstance(game, Game) and game.conditions
    }


def _footprint(game: Game) -> Footprint:
    conditions, play = game.conditions, game.play
    assert conditions and play
    outcome = play.result.outcome if play.result else None
    results = Results(
        conditions.game,
        conditions.auth.value,
        conditions.players,
        conduct_of(game),
        outcome.winner if outcome else None,
        bool(outcome and outcome.draw),
        game.opening_line.opening(type(play.position)) if outcome else None,
    )
    place = game.created.height, game.tx_index
    return Footprint(place, searched_keys(game), tuple(game.opening_line.moves), results)

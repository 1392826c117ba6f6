"""What python-chess counts in some games, to hold the API's filters and positions against."""

from collections import Counter, defaultdict
from typing import NamedTuple

import chess

DEPTH = 30


class Played(NamedTuple):
    id: str
    keys: list[str]
    """By seat. None for one that has not consented."""
    moves: list[chess.Move]
    result: str

    def outcome(self, key):
        if key not in self.keys or self.result == "*":
            return None
        return (
            "draw"
            if self.result == "1/2-1/2"
            else ("loss", "win")[int(self.result[2 * self.keys.index(key)])]
        )


class Census:
    """Games are given oldest first."""

    def __init__(self, games):
        self.games = games
        self.through = defaultdict(dict)
        """By position and game, the moves played from there."""
        for game in games:
            board = chess.Board()
            for ply, move in enumerate([*game.moves, None]):
                if ply <= DEPTH or (move is None and game.result != "*"):
                    tried = self.through[board.epd()].setdefault(game.id, set())
                    tried |= {(move.uci(), board.san(move))} if move else set()
                if move:
                    board.push(move)

    def check_position(self, api, epd, player=None):
        asked = {"position": epd} | ({"player": player} if player else {})
        games = [one for one in self.games if one.id in self.through[epd]]
        if not player:
            assert api.ids(**asked, order="oldest", limit=1000) == [one.id for one in games], epd
        games = [one for one in games if player in (None, *one.keys)]
        found = api.get("/v1/positions", **asked)
        assert _shown(found) == _counted(games, player), asked
        moves = {move for one in games for move in self.through[epd][one.id]}
        assert {(one["move"], one["san"]): _shown(one) for one in found["moves"]} == {
            move: _counted([one for one in games if move in self.through[epd][one.id]], player)
            for move in moves
        }, asked
        played = [one["games"] for one in found["moves"]]
        assert played == sorted(played, reverse=True)

    def check_line(self, api, moves):
        typed = ",".join(map(chess.Board().san_and_push, moves))
        expected = [one.id for one in self.games if one.moves[: len(moves)] == moves]
        assert api.ids(moves=typed, order="oldest", limit=1000) == expected, typed

    def check_player(self, api, key):
        for result in ("win", "loss", "draw"):
            for seat in (0, 1):
                its = [one for one in self.games if one.outcome(key) == result]
                expected = [one.id for one in its if one.keys[seat] == key]
                assert api.ids(player=key, result=result, seat=seat, limit=1000) == expected[::-1]
        player = api.get(f"/v1/players/{key}")
        for shown in player["seats"]:
            games = [one for one in self.games if one.keys[shown["seat"]] == key]
            assert _score(shown) == _scored(games, key)
        games = [one for one in self.games if key in one.keys]
        assert _score(player["record"]) == _scored(games, key)
        for other in sorted({other for one in games for other in one.keys} - {key, None})[:5]:
            match = api.get(f"/v1/players/{key}/vs/{other}")
            met = [one for one in games if other in one.keys]
            assert _score(match) == _score(match["by_game"]["chess"]) == _scored(met, key)
            assert [one["id"] for one in match["latest"]] == [one.id for one in met[::-1][:10]]


def _score(shown):
    return [shown[name] for name in ("games", "wins", "losses", "draws")]


def _scored(games, key):
    outcomes = Counter(one.outcome(key) for one in games)
    return [len(games), outcomes["win"], outcomes["loss"], outcomes["draw"]]


def _shown(found):
    names = ("games", "wins_by_seat", "draws", "undecided", "wins", "losses")
    return [found[name] for name in names]


def _counted(games, player):
    results = Counter(one.result for one in games)
    own = _scored(games, player)[1:3] if player else [None, None]
    return [len(games), [results["1-0"], results["0-1"]], results["1/2-1/2"], results["*"], *own]

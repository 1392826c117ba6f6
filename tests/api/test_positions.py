"""The opening explorer, and the filters that rest on how a game began."""

import json
import random
from collections import Counter
from itertools import zip_longest

import chess
import chess.pgn
import pytest

from indexer.games.tictactoe import TicTacToe
from indexer.store import opening_tree, statistics
from indexer.worker import rebuild
from indexer.worker.connection import session
from tests.support.census import Census, Played
from tests.support.data import public, scale
from tests.support.services import succeeds
from tests.support.spec import alice, bob, carol
from tests.support.table import X_WINS

PEOPLE = (alice, bob, carol)
# So few moves that games transpose, and come back to where they have been.
REPERTOIRE = ["e2e4", "d2d4", "g1f3", "f3g1", "e7e6", "d7d5", "g8f6", "f6g8"]
LONG = [
    file + ranks[0] + file + ranks[1]
    for step in (("23", "76"), ("34", "65"))
    for file in "abcdefgh"
    for ranks in step
] + ["a4b5"]


def random_line(dice):
    board = chess.Board()
    for _ in range(dice.randrange(9)):
        board.push(dice.choice([one for one in board.legal_moves if one.uci() in REPERTOIRE]))
    return [move.uci() for move in board.move_stack]


@pytest.mark.parametrize("popular", [1, 3])
def test_counts_equal_python_chesss_as_games_grow_end_and_are_undone(
    chain, sync, api, database, monkeypatch, popular
):
    monkeypatch.setattr(opening_tree, "POPULAR", popular)
    monkeypatch.setattr(statistics, "EARLY_GAMES", 4)
    chain.stock(PEOPLE, 120)
    dice, scripts = random.Random(3), []
    lines = [random_line(dice) for _ in range(12)]
    lines += [LONG, LONG[:30], LONG[:31], ["g1f3", "g8f6", "f3g1", "f6g8"] * 2 + ["e2e4"]]
    for line in dice.sample(lines, len(lines)):
        pair = dice.sample(PEOPLE, 2)
        table = chain.table(pair, game="chess", how={"hold": True})
        txs = [table.stt, *table.moves(line)]
        result = dice.choice(["1-0", "0-1", "1/2-1/2", "*"]) if len(line) > 1 else "*"
        if result == "1/2-1/2":
            txs += table.send("PTD", pair[0]), table.send("ATD", pair[1])
        elif result != "*":
            txs.append(table.send("CCD", pair[result == "1-0"]))
        scripts.append((table, line, result, txs))
    rounds = [[tx for tx in txs if tx] for txs in zip_longest(*(one[3] for one in scripts))]

    def check(mined):
        sync()
        games = []
        for table, line, result, txs in scripts:
            moves = [chess.Move.from_uci(move) for move in line[: mined - 1]]
            keys = [table.players[0].hex, table.players[1].hex if moves[1:] else None]
            games.append(Played(table.id, keys, moves, result if mined >= len(txs) else "*"))
        census = Census(games)
        by_use = sorted(census.through, key=lambda epd: -len(census.through[epd]))
        deepest = sorted(census.through, key=lambda epd: epd.split("/")[4].count("P"))[-4:]
        for epd in [*by_use[:6], *deepest]:
            for player in (None, *(one.hex for one in PEOPLE)):
                census.check_position(api, epd, player)
        for game in games[::3]:
            census.check_line(api, game.moves[:3])
        census.check_line(api, max((game.moves for game in games), key=len))
        census.check_player(api, alice.hex)
        with session(database) as connection:
            assert rebuild.verify_index(connection)[1] == []

    for start, end in ((0, 2), (2, 6), (6, 31), (31, len(rounds))):
        chain.mine(*(tx for txs in rounds[start:end] for tx in txs))
        sync()
    check(len(rounds))
    for blocks, mined in ((1, 31), (3, 6)):
        chain.invalidate(blocks)
        # Double spends keep the undone messages out of the mempool.
        chain.mine(*(chain.rival(tx) for txs in rounds[mined:] for tx in txs))
        chain.mine()
        check(mined)


def test_carlsens_games(wallet_of, worker, api, tmp_path):
    with public("chess/carlsen.pgn").open() as file:
        every = scale("SAMPLE_EVERY", 60)
        read = (chess.pgn.skip_game if at % every else chess.pgn.read_game for at in range(1860))
        sample = [game for one in read if isinstance(game := one(file), chess.pgn.Game)]
    (tmp_path / "sample.pgn").write_text("\n\n".join(map(str, sample)))
    succeeds("regtest", "import", tmp_path / "sample.pgn")
    lines = api.request(
        "/v1/games", {"Accept": "application/x-ndjson"}, order="oldest"
    ).iter_lines()
    games = []
    for ours, theirs in zip(map(json.loads, lines), sample, strict=True):
        # A game that the rules had ended is cut there.
        moves = list(theirs.mainline_moves())[: ours["plies"]]
        keys = [one["key"] for one in ours["players"]]
        games.append(Played(ours["id"], keys, moves, theirs.headers["Result"]))
    census, dice = Census(games), random.Random(1)
    [(carlsen, _)] = Counter(key for game in games for key in game.keys).most_common(1)
    by_use = sorted(census.through, key=lambda epd: -len(census.through[epd]))
    count = 600 // every
    for epd in by_use[:count] + dice.sample(by_use, count):
        census.check_position(api, epd)
        census.check_position(api, epd, carlsen)
    for game in dice.sample(games, count // 2):
        census.check_line(api, game.moves[: dice.choice([1, 2, 4, 8, 16, 40])])
    census.check_player(api, carlsen)
    middling = [game.id for game in games if 60 <= len(game.moves) <= 90]
    assert api.ids(min_plies=60, max_plies=90, order="oldest", limit=1000) == middling


def test_openings_are_named_and_a_line_is_not_its_transposition(chain, sync, api):
    french, transposed, unmined = (chain.table(game="chess") for _ in range(3))
    french.moves(["e2e4", "e7e6", "d2d4", "d7d5", "h2h4"])
    transposed.moves(["d2d4", "e7e6", "e2e4", "d7d5"])
    chain.confirm()
    unmined.moves(["e2e4", "e7e6", "d2d4", "d7d5"])
    sync()
    found = api.get("/v1/positions", moves="1. e4 e6 2. d4 d5")
    assert found["opening"]["name"].startswith("French") and "CC BY" in found["credit"]
    assert (found["games"], found["undecided"], found["turn"]) == (2, 2, 0)
    assert [(one["move"], one["san"], one["games"]) for one in found["moves"]] == [
        ("h2h4", "h4", 1)
    ]
    assert api.game(transposed)["opening"] == api.game(unmined)["opening"] == found["opening"]
    assert api.get("/v1/positions", position=found["position"], moves="h4")["games"] == 1
    everyone = [unmined.id, transposed.id, french.id]
    for filters, expected in [
        ({"position": found["position"]}, everyone),
        ({"position": found["position"], "min_confirmations": 1}, everyone[1:]),
        ({"position": found["position"], "player": bob.hex, "moves": "d4"}, [transposed.id]),
        ({"moves": "e4, e7e6,D4"}, [unmined.id, french.id]),
        ({"moves": "e4", "min_confirmations": 1}, [french.id]),
        ({"eco": found["opening"]["eco"].lower()}, everyone),
        ({"eco": "C"}, everyone),
        ({"eco": "B0"}, []),
    ]:
        assert sorted(api.ids(**filters, limit=1)) == sorted(expected), filters
    for path, words in [
        ("/v1/positions?moves=e4,e4", "moves: at move 2, e4 is not possible"),
        ("/v1/positions?position=%00", "position: "),
        ("/v1/positions?game=dice", "game: the index knows no positions"),
        ("/v1/positions?seat=1", "give player too"),
        ("/v1/games?game=other&moves=a", "moves: the index knows no positions"),
        ("/v1/games?moves=f3,e5,g4,Qh4,a3", "at move 5, the game is over"),
        ("/v1/games?game=go&moves=;C[hello]", "is no move"),
        ("/v1/games?eco=Z9", "eco: expected a code"),
    ]:
        response = api.request(path)
        assert (response.status_code, words in response.json()["detail"]) == (422, True), path


def test_the_other_games_have_trees_too(chain, sync, api):
    small = {"board-width": 9, "board-height": 9}
    cases = [
        ("go", {}, [";B[pd]C[a comment]", ";W[tt]"], "Q16,pass", ";B[pd]"),
        ("go", small, [";B[ee]", ";W[cc]"], "e5,C7", ";B[ee]"),
        ("tic-tac-toe", {}, X_WINS[:2], "A1,a2", X_WINS[0]),
        ("xiangqi", {}, ["h2e2", "h9g7"], "C2.5,H8+7", "h2e2"),
    ]
    tables = [chain.table(game=game, **terms) for game, terms, *_ in cases]
    starts = []
    sync()
    for table, case in zip(tables, cases, strict=True):
        starts.append(api.game(table)["position"])
        table.moves(case[2])
    chain.confirm()
    sync()
    for table, start, (game, _, _, typed, first) in zip(tables, starts, cases, strict=True):
        # Unescaped, so that a + arrives as a space.
        assert api.ids(f"/v1/games?game={game}&moves={typed}") == [table.id]
        assert api.ids(game=game, position=api.game(table)["position"]) == [table.id]
        for asked in ({}, {"player": bob.hex}):
            found = api.get("/v1/positions", game=game, position=start, **asked)
            assert [(one["move"], one["games"]) for one in found["moves"]] == [(first, 1)]
            assert (
                api.get("/v1/positions", game=game, position=start, moves=typed, **asked)["games"]
                == 1
            )
        assert api.request("/v1/positions/board.svg", game=game, moves=typed).text.startswith(
            "<svg"
        )


@pytest.mark.parametrize("part", ["key", "bare", "opening_at"])
def test_a_game_goes_on_when_an_optional_part_of_its_rules_fails(
    chain, sync, api, monkeypatch, part
):
    def fail(*_):
        raise RuntimeError

    monkeypatch.setattr(TicTacToe, part, property(fail) if part == "key" else fail)
    table = chain.table()
    table.moves(X_WINS)
    chain.confirm()
    sync()
    assert api.game(table)["result"]["winner"] == 0

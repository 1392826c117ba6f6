"""Importing onto a real chain, and exporting from the index."""

import io
import json

import chess.pgn
import pytest
from sgfmill import sgf

from tests.regtest.test_import_files import PGN
from tests.support.data import FILES, public, scale
from tests.support.services import command, succeeds


def test_the_rest_go_on_and_a_game_is_cut_where_the_rules_end_it(wallet_of, worker, api, tmp_path):
    dead = '[FEN "8/8/8/8/8/k7/1r6/K1B5 w - - 0 1"]\n[Result "1/2-1/2"]\n\n1. Bxb2+ Kb3 1/2-1/2'
    games, missing = tmp_path / "my games.pgn", tmp_path / "missing.sgf"
    games.write_text(f'{PGN}\n[White "\x1b[2J"]\n\n1. -- e5 *\n\n{dead}\n\n{PGN}')
    done = command("regtest", "import", games, missing)
    assert (done.returncode, done.stdout) == (1, "Imported 3 games with 15 moves, and skipped 1\n")
    assert done.stderr == (
        f"Skipped {games}, game 2 (\\x1b[2J - ?): "
        "it begins with a null move: give its position as a FEN\n"
        f"Warning: {games}, game 3 (? - ?): the rules end it at half-move 1, so it is cut there\n"
        f"gamechain-regtest: can't import {missing}: No such file or directory\n"
    )
    last, cut, first = api.items("/v1/games")
    assert (cut["plies"], cut["result"]["reason"], cut["status"]) == (1, "rules", "finished")
    assert first["players"] == last["players"] != cut["players"]


def imported(*paths):
    report = json.loads(succeeds("regtest", "import", "--json", *paths))
    assert report["skipped"] == []
    return [game["game_id"] for game in report["games"]]


@pytest.mark.timeout(1800)
def test_carlsens_games_come_back_with_the_same_moves_and_results(wallet_of, worker, api, tmp_path):
    with public("chess/carlsen.pgn").open() as file:
        games = []
        for number in range(1860):
            if number % scale("SAMPLE_EVERY", 60):
                chess.pgn.skip_game(file)
            else:
                games.append(chess.pgn.read_game(file))
    (tmp_path / "sample.pgn").write_text("\n\n".join(map(str, games)))
    ids = imported(tmp_path / "sample.pgn")
    export = io.StringIO(api.request("/v1/games", {"Accept": "application/x-chess-pgn"}).text)
    back = {one.headers["GameId"]: one for one in iter(lambda: chess.pgn.read_game(export), None)}
    cut = 0
    for id, game in zip(ids, games, strict=True):
        ours, theirs = list(back[id].mainline_moves()), list(game.mainline_moves())
        assert ours == theirs[: len(ours)] and back[id].headers["Result"] == game.headers["Result"]
        if ours != theirs:
            cut += 1
            assert back[id].end().board().is_insufficient_material()
    assert cut <= 2 and api.ids(status="finished", limit=1000) == ids[::-1]


def test_the_go_games_come_back_with_the_same_moves_and_results(wallet_of, worker, api):
    paths = sorted(public("go").glob("*/*.sgf"))
    assert len(paths) == 165
    paths = paths[:: min(scale("SAMPLE_EVERY", 60), 10)]

    def essence(data):
        game = sgf.Sgf_game.from_bytes(data)
        root, moves = game.get_root(), (node.get_move() for node in game.get_main_sequence())
        result = root.get("RE").replace("Resign", "R")
        played = [move for move in moves if move[0]]
        return game.get_size(), game.get_komi(), root.get_setup_stones(), played, result

    for id, path in zip(imported(*paths), paths, strict=True):
        assert essence(api.request(f"/v1/games/{id}/sgf").content) == essence(path.read_bytes())


def test_a_second_import_doubles_nothing_unless_asked(wallet_of, worker, api):
    ids = imported(FILES)
    games = [api.get(f"/v1/games/{id}") for id in ids]
    assert len(games) == 17 and {(game["status"], game["rated"]) for game in games} == {
        ("finished", True)
    }
    assert {game["conditions"]["rules-edition"] for game in games} == {3}
    assert [move["san"] for move in games[-2]["moves"]] == ["C2=5", "H8+7", "H2+3", "R9=8"]
    done = command("regtest", "import", FILES)
    assert (done.returncode, done.stdout) == (0, "Imported 0 games with 0 moves, and skipped 17\n")
    assert done.stderr.count("it is on the chain already") == 17
    again = imported("--again", FILES / "chess960.pgn")
    assert api.ids(limit=100) == (ids + again)[::-1]
    profiles = api.items("/v1/messages?type=PRO&limit=100")
    assert {one["status"] for one in profiles} == {"accepted"} and len(profiles) == 9 + 2


def test_what_the_index_exports_is_imported_as_the_same_games(wallet_of, worker, api, tmp_path):
    def report(*arguments):
        return json.loads(succeeds("regtest", "import", "--json", *arguments))["games"]

    games = report(FILES)
    for number, game in enumerate(games):
        assert api.get(f"/v1/games/{game['game_id']}")["tags"] == game["tags"]
        suffix, how = game["file"][-3:], "?names=true&txids=false" * (number % 2)
        export = api.request(f"/v1/games/{game['game_id']}/{suffix}{how}").content
        (tmp_path / f"{number:02}.{suffix}").write_bytes(export)
    for game, back in zip(games, report("--dry-run", tmp_path), strict=True):
        assert game["tags"].items() <= back["tags"].items()
        for part in ("game", "names", "moves", "result", "options"):
            assert back[part] == game[part]


def test_unknown_players_are_nobody_and_games_without_moves_count(wallet_of, worker, api, tmp_path):
    (path := tmp_path / "games.pgn").write_text(
        '[White "?"]\n[Black "Bob"]\n1. e4 e5 1-0\n[White "?"]\n[Black "NN"]\n1. d4 d5 1-0\n'
        f'[White "{chr(0x1F600) * 70}"]\n[Black "Bob"]\n[Result "0-1"]\n'
        '[White "Ann"]\n[Black "Bob"]\n[Result "1/2-1/2"]\n'
    )
    games = [api.get(f"/v1/games/{id}") for id in imported(path)]
    assert [(game["status"], game["rated"]) for game in games] == [("finished", False)] * 4
    assert len({player["key"] for game in games[:2] for player in game["players"]}) == 4
    assert api.items("/v1/messages?status=rejected") == []

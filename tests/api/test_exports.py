import io

import chess.pgn
from sgfmill import sgf, sgf_grammar

from tests.support.spec import alice, bob, conditions

HOSTILE = 'x"] [Result "0-1"]\n\n1. d4 } ]\\;B[aa]) \x1b[2J\0\\'
SHOWN = HOSTILE.replace("\n", "\\n").replace("\x1b", "\\x1b").replace("\0", "\\x00")


def named(game, **more):
    text = conditions(game=game, event=HOSTILE, **more)
    return text.replace(f'"{bob.hex}"', f'"{bob.hex}", "name": "\\u00c5sa \\"]\\\\"')


def test_python_chess_reads_the_pgn_back(chain, sync, api):
    fen = "6k1/5ppp/8/8/8/8/1p6/R3K3 b Q - 0 40"
    table = chain.table(data=named("chess", fen=fen))
    moves = [table.move(bob, "b2b1n"), table.move(alice, "a1a8")]
    unfinished, _ = chain.table(game="chess"), chain.table()
    sync()
    response = api.request(f"/v1/games/{table.id}/pgn")
    assert response.headers["content-type"] == "application/x-chess-pgn"
    game = chess.pgn.read_game(io.StringIO(response.text))
    assert (game.errors, [move.uci() for move in game.mainline_moves()]) == ([], ["b2b1n", "a1a8"])
    assert (
        f"40... b1=N {{[%txid {moves[0].id}]}}\n41. Ra8# {{[%txid {moves[1].id}]}}" in response.text
    )
    tags = {"White": alice.hex, "Black": bob.hex, "Result": "1-0", "GameId": table.id, "FEN": fen}
    tags |= {"Event": SHOWN, "BlackName": '\u00c5sa "]\\'}
    assert {name: game.headers[name] for name in tags} == tags
    shown = api.game(table)
    assert [move["san"] for move in shown["moves"]] == ["b1=N", "Ra8#"]
    assert shown["position"] == game.end().board().fen()

    stream = io.StringIO(api.request("/v1/games", {"Accept": "application/x-chess-pgn"}).text)
    found = iter(lambda: chess.pgn.read_headers(stream), None)
    assert {(one["GameId"], one["Result"]) for one in found} == {
        (table.id, "1-0"),
        (unfinished.id, "*"),
    }
    assert api.request(f"/v1/games/{table.id}/sgf").status_code == 404


def test_sgfmill_reads_the_sgf_back(chain, sync, api):
    table = chain.table(data=named("go", handicap=2, board_width=9))
    comment = sgf_grammar.escape_text(HOSTILE.encode() + b"\xff")
    first = table.move(bob, b";W[cc]C[" + comment + b"]")
    table.move(alice, ";C[only a remark]")
    table.move(alice, ";B[]")
    table.move(bob, ";W[tt]")
    table.send("LUZ", alice, ";RE[W+3.5]")
    table.send("ACC", bob)
    oblong = chain.table(game="go", board_width=5, board_height=3)
    oblong.send("CCD", bob)
    sync()
    game = sgf.Sgf_game.from_bytes(api.request(f"/v1/games/{table.id}/sgf").content)
    root, *nodes = game.get_main_sequence()
    assert nodes.pop(1).get("C") == "only a remark"
    assert [node.get_move() for node in nodes] == [("w", (6, 2)), ("b", None), ("w", None)]
    assert (root.get("PB"), root.get("PW"), root.get("GN")) == (alice.hex, bob.hex, table.id)
    assert (root.get("RE"), root.get("KM"), root.get("AB")) == ("W+3.5", 0.5, {(2, 2), (6, 6)})
    assert (root.get("EV"), root.get("WN")) == (SHOWN, '\u00c5sa "]\\')
    assert nodes[0].get("C") == SHOWN.replace("\\n", "\n") + "\ufffd"
    assert nodes[0].get("TX") == first.id
    [root] = sgf_grammar.parse_sgf_game(api.request(f"/v1/games/{oblong.id}/sgf").content).sequence
    assert (root["SZ"], root["RE"]) == ([b"5:3"], [b"B+Resign"])


def test_a_record_has_its_tags_opening_ratings_and_names_on_request(chain, sync, api):
    chain.lobby("PRO", alice, data='{"name": "Alice"}')
    table = chain.table(game="chess", ranked=True)
    table.moves(["e2e4", "c7c5"])
    table.send("CCD", bob)
    record = {"Site": "<b>Oslo", "Round": "6"}
    chinese = chain.table(game="xiangqi", event="Cup", record=record)
    chinese.moves(["h2e2"])
    go = chain.table(game="go", ranked=True)
    go.moves([";B[dd]", ";W[pp]"])
    go.move(alice, ";C[well played]")
    go.send("CCD", alice)
    chain.confirm()
    sync()
    plain = {"names": True, "txids": False}
    text = api.request(f"/v1/games/{table.id}/pgn", **plain).text
    tags = {"White": "Alice", "Black": bob.hex, "ECO": "B20", "WhiteElo": "1500"}
    assert tags.items() <= dict(chess.pgn.read_headers(io.StringIO(text))).items()
    stream = {"Accept": "application/x-chess-pgn"}
    assert "txid" not in text.lower() and api.request("/v1/games", stream, **plain).text == text
    text = api.request(f"/v1/games/{chinese.id}/pgn").text
    assert '[Round "6"]' in text and api.request("/v1/games", stream, game="xiangqi").text == text
    assert api.game(chinese)["tags"] == {"Event": "Cup", **record}
    assert "<dt>Site</dt><dd>&lt;b&gt;Oslo" in api.request(f"/games/{chinese.id}").text
    root, *nodes = sgf.Sgf_game.from_bytes(
        api.request(f"/v1/games/{go.id}/sgf", **plain).content
    ).get_main_sequence()
    assert (root.get("PB"), root.get("BR"), nodes[-1].get("C")) == ("Alice", "1500", "well played")

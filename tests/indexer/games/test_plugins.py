"""The documented way to add a game, through a real entry point."""

import re

from indexer.games import boards
from indexer.games.record import Record, RecordFormat, Syntax
from indexer.records import export
from indexer.records.transcript import Transcript
from regtest.importer import files
from regtest.importer.script import script_of
from tests.support.data import example
from tests.support.services import fails, succeeds
from tests.support.spec import alice, bob


def test_the_documented_game_is_refereed_once_it_is_installed(chain, env, api, install):
    table = chain.table(game="nim", sticks=5)
    greedy = table.move(alice, "4", to=table.stt)
    chain.confirm()
    table.move(alice, "2")
    table.move(bob, "3")
    chain.confirm()
    succeeds("indexer", "sync")
    assert api.game(table)["result"] is None
    install(example("docs/games.md", "# nim.py"))
    succeeds("indexer", "sync")
    game = api.game(table)
    assert api.get("/v1/status")["rule_sets"]["nim"] == 1
    assert api.ruling(greedy) == "illegal-move"
    assert (game["result"]["winner"], game["position"]) == (1, "0 sticks")
    assert "0 sticks" in api.request(f"/v1/games/{table.id}/board.svg").text
    # This API lacks the rules, and so must not replay the game.
    assert "different rules" in api.request(f"/v1/games/{table.id}/proof").json()["detail"]


def test_rules_that_do_not_load_are_named(node, env, install):
    install("raise ImportError('no module named sticks')")
    assert "the rules for nim in nim:Nim fail to load" in fails("indexer", "sync")


def test_the_documented_game_can_be_clicked(nim):
    position = nim.start(2, {"sticks": 2}, "")
    svg = boards.draw("nim", position.describe(), "", turned=True, spots=True)
    assert re.findall('data-spot="(.)" data-column="(.)"', svg) == [("1", "1"), ("2", "0")]
    assert [choice.spots for choice in position.choices()] == [("1",), ("2",)]


def test_a_plug_in_brings_its_own_record_format(nim, desk):
    def write(sheet):
        return f"NIM {b''.join(move.data for move in sheet.moves).decode()}\n"

    def read(text):
        return Record("nim", ("", ""), moves=[take.encode() for take in text.split()[1]])

    lines = Syntax("nim", re.compile("NIM"), lambda text, at: text.index("\n", at) + 1)
    nim.record_format = lambda: RecordFormat(lines, "text/plain", write, read)
    table = desk.table(game="nim")
    table.moves(["3", "1"])
    text = export.write(Transcript.of(table.game, desk.order))
    scripts = map(script_of, files.read_records(2 * text.encode()))
    assert [[line.data for line in script.lines] for script in scripts] == [[b"3", b"1"]] * 2

"""Each format's writer and reader, against each other and against other programs."""

import io
import json
import re
import subprocess
from dataclasses import replace

import chess.pgn
import pytest
from sgfmill import sgf

from indexer.games.parts import Opening
from indexer.games.record import Remark, tags_of
from indexer.records import archive, export
from indexer.records.export import Transcript
from regtest.importer.files import read_records
from regtest.importer.plan import plan_game
from tests.support.data import FILES, ROOT, public, scale
from tests.support.services import program
from tests.support.spec import alice, bob
from tests.support.table import Desk

HOSTILE = 'x"] [Result "0-1"] {1. d4 (;B[aa]) RE[B+R \\'


def plans(data):
    return [plan_game(one) for one in read_records(data.encode() if type(data) is str else data)]


def refereed(plan, **more):
    """The transcript of an imported game."""
    desk, people = Desk(), (alice, bob)
    players = [
        {"key": who.hex, "name": one.name} for who, one in zip(people, plan.players, strict=True)
    ]
    table = desk.table(data=json.dumps(plan.conditions | {"players": players}))
    for seat, type, data in plan.messages:
        assert table.send(type, people[seat], data).ruling == "accepted"
    return replace(Transcript.of(table.game, desk.order), **more)


def played(moves, end=(), **terms):
    desk = Desk()
    table = desk.table(**terms)
    table.moves(moves)
    for message in end:
        table.send(*message)
    return Transcript.of(table.game, desk.order)


def assert_comes_back(plan, **how):
    [back] = plans(export.write(refereed(plan), **how))
    assert (back.players, back.messages, back.outcome) == (
        plan.players,
        plan.messages,
        plan.outcome,
    )
    assert tags_of(plan.conditions).items() <= tags_of(back.conditions).items()
    assert back.conditions | {"record": 0} == plan.conditions | {"record": 0}
    assert back.warnings == []


@pytest.mark.parametrize("how", [{}, {"names": True, "txids": False}], ids=["keys", "names"])
@pytest.mark.parametrize("path", sorted(FILES.iterdir()), ids=lambda path: path.name)
def test_an_export_imported_again_is_the_same_game(path, how):
    for plan in plans(path.read_bytes()):
        assert_comes_back(plan, **how)


@pytest.mark.parametrize(
    "text",
    [
        '[Black "NN"]\n[FEN "6k1/8/8/8/8/8/7p/R3K3 b Q - 0 40"]\n40... h1=N 41. O-O-O *',
        '[Variant "chess 960"]\n[FEN "1r4kr/8/8/8/8/8/8/1R4KR w KQkq - 0 1"]\n1. O-O Rb2 *',
        '[Red "A"]\n[FEN "4k4/R8/9/9/9/9/9/9/9/3K5 b - - 0 1"]\n1... K5=6 2. R9+1 1/2-1/2',
        "(;SZ[9:7]KM[100]AB[aa:ba]RU[NZ]TM[600]OT[5x30 byo-yomi]BR[3d]GN[Final]PC[Here]DT[2001]"
        "RO[2]GC[Wet]RE[B+0.5];W[];B[])",
    ],
    ids=["fen", "chess960", "xiangqi", "go"],
)
def test_other_setups_come_back(text):
    [plan] = plans(text)
    if "komi" in plan.conditions:
        # In another program's file this would be a count of stones.
        plan.conditions["komi"] = 3.75
    assert_comes_back(plan)


@pytest.mark.parametrize("name", ["tags-round-trip.pgn", "xiangqi-iccs.pgn", "fox-komi.sgf"])
@pytest.mark.parametrize("names", [False, True])
def test_hostile_text_stays_text(name, names):
    [plan] = plans((FILES / name).read_bytes())
    plan.players[0] = plan.players[0]._replace(name=HOSTILE)
    plan.conditions["event"] = plan.conditions["record"]["Site"] = HOSTILE
    assert_comes_back(plan, names=names)


def test_the_master_games_of_xiangqi_come_back():
    paths = sorted(public("xiangqi").glob("*.pgn"))
    assert len(paths) == 100
    for number, path in enumerate(paths[:: min(scale("SAMPLE_EVERY", 60), 5)]):
        text = path.read_bytes().decode("cp950")
        [plan] = plans(path.read_bytes())
        assert plan.moves == len(re.findall("[進退平]", text.rpartition("]")[2]))
        assert plan.players[1].name == (" ".join(re.search('Black "(.*)"', text)[1].split()) or "?")
        assert_comes_back(plan, names=number % 2)


def test_pgn_keeps_what_the_record_said():
    [plan] = plans((FILES / "tags-round-trip.pgn").read_bytes())
    game = refereed(plan, opening=Opening("C40", "King's Knight"), ratings=(1500, 1500))
    assert export.write(game, names=True, txids=False) == (
        '[Event "Test"]\n[Site "Town hall"]\n[Date "1999.05.04"]\n[Round "3"]\n[White "Ann"]\n'
        '[Black "Bob"]\n[Result "1-0"]\n[Termination "time forfeit"]\n[WhiteElo "1800"]\n'
        '[TimeControl "300+2"]\n[ECO "C40"]\n[Opening "King\'s Knight"]\n'
        f'[WhiteKey "{alice.hex}"]\n[BlackKey "{bob.hex}"]\n[GameId "{game.id.hex()}"]\n'
        '[Auth "signature"]\n\n1. e4 e5 2. Nf3\n1-0\n\n'
    )


def test_a_records_own_opening_comes_back():
    [plan] = plans('[ECO "C20"]\n[Opening "Open game"]\n1. e4 e5 2. Nf3 *')
    text = export.write(refereed(plan, opening=Opening("C40", "King's Knight")))
    assert '[ECO "C20"]\n[Opening "Open game"]\n' in text


def test_tags_cannot_overrule_the_chain():
    record = {"Result": "1-0", "white": "Magnus", "FEN": "x", "GameId": "1", 'a"]': "b", "Round": 3}
    record |= {"Site": "x" * 5000} | {f"Tag{number}": "\0" for number in range(500)}
    game = played(["e2e4"], game="chess", record=record)
    tags = chess.pgn.read_headers(io.StringIO(export.write(game)))
    assert (tags["Result"], tags["White"], tags["GameId"]) == ("*", alice.hex, game.id.hex())
    assert (len(tags["Site"]), tags["Tag62"], tags["Round"]) == (1000, "\\x00", "?")
    assert not {"white", "FEN", "Tag63"} & set(tags)


def test_a_game_of_the_chain_has_its_dates_ratings_and_profiles():
    game = replace(played(["e2e4"], game="chess"), ratings=(1612.6, None), profiles=("Ann", None))
    tags = chess.pgn.read_headers(io.StringIO(export.write(game, names=True)))
    assert (tags["White"], tags["Black"], tags["Date"]) == ("Ann", bob.hex, "1970.01.12")
    assert (tags["WhiteElo"], tags.get("BlackElo")) == ("1613", None)


def test_sgf_has_the_comments_the_times_the_ratings_and_the_rules():
    game = played([";B[aa]C[hi]", ";W[bb]"], game="go", rules="aga", rules_edition=2)
    remarks = [Remark(0, b";C[a \\] b]"), Remark(2, b";RE[W+R]"), Remark(2, b"gg \x1b")]
    game = replace(game, remarks=remarks, last_time=1_100_000, ratings=(1500.0, 1723.2))
    root, *nodes = sgf.Sgf_game.from_string(export.write(game)).get_main_sequence()
    said = [(node.get_move()[0], node.has_property("C") and node.get("C")) for node in nodes]
    assert said == [(None, "a ] b"), ("b", "hi"), ("w", False), (None, "gg \\x1b")]
    assert [root.get(name) for name in ("RU", "DT", "FT", "ET", "BR", "WE")] == [
        *("AGA", "1970-01-12,1970-01-13", "1970-01-12T13:46:40Z", "1970-01-13T17:33:20Z"),
        *("1500", "1723"),
    ]


@pytest.mark.parametrize("how", [{}, {"names": True, "txids": False}], ids=["keys", "names"])
def test_pgn_extract_reads_the_export(how):
    castles = '[Variant "Chess960"]\n[FEN "1r4kr/5p2/8/8/8/8/8/1R4KR w KQkq - 0 1"]\n1. O-O O-O-O *'
    found = plans((FILES / "tags-round-trip.pgn").read_text() + castles)
    text = "".join(export.write(refereed(plan), **how) for plan in found)
    words = [program("pgn-extract"), "--quiet", "-s", "-C", "--notags"]
    done = subprocess.run(words, input=text, capture_output=True, text=True, check=True)
    assert (done.stdout.split("\n\n")[:2], done.stderr) == (
        ["1. e4 e5 2. Nf3 1-0", "1. O-O O-O-O *"],
        "",
    )


def test_gnu_go_reads_the_export(tmp_path):
    [plan] = plans("(;SZ[9]HA[2]KM[0.5]RU[Chinese]PB[\u9ed1 [3d\\]];W[aa];B[ba];W[];B[ab];W[ee])")
    game = refereed(plan, remarks=[Remark(1, b";C[hm]")], ratings=(1500, 1500))
    (path := tmp_path / "game.sgf").write_text(export.write(game, names=True))
    asked = f"loadsgf {path}\nlist_stones black\nlist_stones white\nget_komi\nquit\n"
    done = subprocess.run(
        [program("gnugo"), "--mode", "gtp"], input=asked, capture_output=True, text=True
    )
    answers = [answer.strip("= ") for answer in done.stdout.split("\n\n")[:4]]
    assert (answers, done.stderr) == (["black", "B9 A8 G7 C3", "E5", "0.5"], "")


def test_released_archives_still_verify_whatever_their_conditions_hold():
    """Release 0.1.0 wrote it. Its games have `variant`, `rules`, `record` and a xiangqi `fen`."""
    games = archive.check((ROOT / "tests/vectors/released-records.car").read_bytes()).games
    assert sorted(one.game.standing for one in games) == [
        *("finished/0/concession", "finished/0/rules", "finished/1/concession"),
        *("finished/1/rules/W+0.5", "finished/draw/agreement"),
    ]

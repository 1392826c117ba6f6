"""The documented way to add a game, through a real entry point."""

import copy
import re
import sys
from functools import cache
from importlib.metadata import EntryPoint
from types import ModuleType

import pytest

from indexer.errors import GameChainError
from indexer.games import registry
from indexer.games.parts import BadPosition, Choice, Numbering, Parts
from indexer.games.plugins import adapted
from indexer.games.record import Record, RecordFormat, Syntax
from indexer.games.registry import board_svg
from indexer.games.rules import LATER_PARTS, Position
from indexer.records import export
from indexer.records.export import Transcript
from indexer.store.state import RuleVersions
from regtest.importer import files
from regtest.importer.plan import plan_game
from tests.support.data import example
from tests.support.services import fails, succeeds
from tests.support.spec import alice, bob
from tests.support.wallets import start, wallet


def test_the_documented_game_is_refereed_once_it_is_installed(chain, env, api, install):
    table = chain.table(game="nim", sticks=5)
    greedy = table.move(alice, "4", to=table.stt)
    chain.confirm()
    table.move(alice, "2")
    table.move(bob, "3")
    chain.confirm()
    succeeds("indexer", "sync")
    assert api.game(table)["result"] is None
    install(example("docs/guides/add-a-game.md", "# nim.py"))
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


def test_the_wallet_then_plays_other_games(pair, install):
    chess, nim = start(pair, "chess"), start(pair, "nim")
    install("raise SystemExit('no sticks')")
    cause = "the rules for nim in nim:Nim fail to load"
    assert wallet("ann", "move", chess, "e4")["type"] == "TMT"
    assert cause in fails("wallet", "move", nim, "1", "--as", "ann")


def test_the_documented_game_can_be_clicked(nim):
    position = nim.start(2, {"sticks": 2}, "")
    svg = board_svg("nim", position.describe(), "", turned=True, spots=True)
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
    plans = map(plan_game, files.read_records(2 * text.encode()))
    assert [[message.data for message in plan.messages] for plan in plans] == [[b"3", b"1"]] * 2


HEAD = """
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar
from indexer.games.rules import Outcome, Position

class Rules:
    __slots__ = ()
    turn = property(lambda self: self.plies % 2)
    outcome = property(lambda self: Outcome(0) if self.plies == 3 else None)

    def describe(self):
        own = self.NAME
        return f"{self.plies} {own() if callable(own) else own}"
"""
FIELD = """
    start = classmethod(lambda cls, *_: cls(7, 0))
    play = lambda self, move: type(self)(self.NAME, self.plies + 1)
"""
OTHER = """
    plies: int
    start = classmethod(lambda cls, *_: cls(0))
    play = lambda self, move: type(self)(self.plies + 1)
"""
NIM = "@dataclass(frozen=True)\nclass Nim(Rules, Position):\n"
# The ways in which a plug-in for 0.1.0 may have used a name.
USES = {
    "field": f"{NIM}    NAME: int\n    plies: int{FIELD}",
    "slot": f"{NIM.replace('True', 'True, slots=True')}    NAME: int\n    plies: int{FIELD}",
    "default": f"{NIM}    NAME: int = 7\n    plies: int = 0{FIELD}",
    "attribute": "class Nim(Rules, Position):\n    def __init__(self, own, plies):\n"
    f"        self.NAME, self.plies = own, plies{FIELD}",
    "base": "@dataclass(frozen=True, slots=True)\nclass State:\n    NAME: int\n    plies: int\n"
    f"class Nim(Rules, Position, State):\n    __slots__ = (){FIELD}",
    "constant": f"{NIM}    NAME = 7{OTHER}",
    "method": f"{NIM}    NAME = lambda self: 7{OTHER}",
    "property": f"{NIM}    NAME = property(lambda self: '7'){OTHER}",
    "cached": f"{NIM}    NAME = cached_property(lambda self: '7'){OTHER}",
    "mixin": "class Own:\n    NAME = lambda self: 7\n"
    + NIM.replace("Position", "Position, Own")
    + OTHER,
}


def defined(source):
    exec(source, module := {"__name__": __name__})
    return module["Nim"]


@pytest.mark.parametrize("use", USES)
def test_a_plug_in_may_use_the_name_of_any_later_part_for_itself(use, desk, monkeypatch):
    for name in LATER_PARTS:
        rules = adapted(defined((HEAD + USES[use]).replace("NAME", name)))
        monkeypatch.setitem(registry.rule_sets(), "nim", rules)
        table = desk.table(game="nim", label=name)
        table.moves(["a", "b", "c"])
        position = table.game.play.position
        assert (position.describe(), position.outcome.winner) == ("3 7", 0), name
        assert (position.key, position.prompt, position.choices()) == (None, None, []), name
        assert position.can_win(0) is True and position.read_with("a", None) == b"a"
        assert (rules.sides, rules.side(1)) == ((), "Seat 1")
        assert rules.engine is rules.credit is None
        assert (rules.usual_starts, rules.numbering({})) == (({},), Numbering())
        assert (rules.bare(b"a"), rules.unusual_options(2, {"a": 1}, "")) == (b"a", {"a": 1})
        assert {rules.picture("", "", False), rules.record_format(), rules.opening_at(1)} == {None}
        with pytest.raises(BadPosition):
            rules.restore("3 7")


def test_a_plug_in_for_0_2_0_has_its_parts_and_their_defaults():
    own = defined(
        example("docs/guides/add-a-game.md", "# nim.py")
        + """
from typing import ClassVar

@dataclass(frozen=True)
class Nim(Nim):
    sides: ClassVar[tuple[str, ...]] = ("Left",)
    engine = "uci"
    version = 5
    key = property(lambda self: super(Nim, self).key or self.sticks)
    restore = classmethod(lambda cls, text: cls(int(text)))

    def can_win(self, seat):
        return super().can_win(seat) and seat == 0

    def read_with(self, typed, vault):
        return super().read_with(typed, vault) + vault

    @classmethod
    def side(cls, seat):
        return super().side(seat).upper()

    @classmethod
    def numbering(cls, options):
        return Position.numbering(options)._replace(plies=2)
"""
    )
    rules = adapted(own)
    position = rules.restore("1")
    assert (rules.side(0), rules.side(1), rules.engine) == ("LEFT", "SEAT 1", "uci")
    assert (rules.version, rules.numbering({}).plies, position.key) == (5, 2, 1)
    assert [position.can_win(0), position.can_win(1)] == [True, False]
    assert position.read_with("1", b"!") == b"1!"
    assert position.choices() == [Choice("1", ("1",), "Take 1")]
    assert len(rules.picture("3 sticks", "", False).spots) == 3
    assert isinstance(position, own) and position.sticks == 1
    assert position == copy.deepcopy(position) == own(1) != position.play(b"1")


def test_position_never_gets_another_name():
    first = "claim claim_for describe diagram is_move notation options outcome play proposal read"
    first += " resume score_in start turn version without"
    second = "bare can_win choices credit engine key numbering opening_at picture prompt read_with"
    second += " record_format restore side sides unusual_options usual_starts"
    names = {name for name in dir(Position) if not name.startswith(("__", "_abc"))}
    assert names == {*first.split(), *second.split()}
    assert set(LATER_PARTS) == set(second.split()) and issubclass(Position, Parts)


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        (["nim=absent:Nim"], "fail to load"),
        (["nim=sticks:exits"], "fail to load"),
        (["nim=sticks:number"], "must subclass"),
        (["nim=sticks:Nim", "nim=sticks:Nim"], "second set"),
        (["chess=sticks:Nim"], "second set"),
    ],
)
def test_a_broken_plug_in_stops_only_its_own_game_and_the_index(
    entries, words, desk, nim, monkeypatch
):
    module = ModuleType("sticks")
    module.Nim, module.number = nim, 7
    module.__getattr__ = lambda name: sys.exit(3) if name == "exits" else getattr(object(), name)
    monkeypatch.setitem(sys.modules, "sticks", module)
    points = [EntryPoint(*entry.split("="), "") for entry in (*entries, "pins=sticks:Nim")]
    monkeypatch.setattr(registry, "entry_points", lambda group: points)
    monkeypatch.setattr(registry, "_installed", cache(registry._installed.__wrapped__))
    for game, move in (("chess", "e2e4"), ("pins", "1")):
        registry.require_rules(game)
        assert desk.table(game=game).move(alice, move).ruling == "accepted"
    with pytest.raises(GameChainError, match=words):
        RuleVersions.installed()
    if entries[0].startswith("nim"):
        assert desk.table(game="nim").stt.ruling == "bad-conditions"
        with pytest.raises(GameChainError, match=words):
            registry.require_rules("nim")

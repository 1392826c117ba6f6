"""What every built-in game supplies beside its rules."""

import random
from xml.etree import ElementTree

import pytest

from indexer.errors import GameChainError
from indexer.games.parts import BadPosition
from indexer.games.registry import board_svg, rules_for

BOARD_GAMES = {
    "chess": {},
    "go": {"board-width": 5, "board-height": 4},
    "tic-tac-toe": {},
    "xiangqi": {},
}


def played(game, plies=14):
    """The positions of a game that is played by its choices, each with the move before it."""
    dice, position, move = random.Random(1), rules_for(game).start(2, BOARD_GAMES[game], ""), b""
    for _ in range(plies):
        yield position, move.decode()
        if position.outcome:
            assert position.choices() == []
            return
        move = position.read(dice.choice(position.choices()).text)
        position = position.play(move)


def spots(svg):
    marked = (one.attrib for one in ElementTree.fromstring(svg) if "data-spot" in one.attrib)
    return {one["data-spot"]: (int(one["data-column"]), int(one["data-row"])) for one in marked}


@pytest.mark.parametrize("game", BOARD_GAMES)
def test_every_choice_can_be_clicked_and_played(game):
    for position, last in played(game):
        svg = board_svg(game, position.describe(), last, spots=True)
        assert "style" not in svg and "script" not in svg
        choices, drawn = position.choices(), spots(svg)
        assert len({(choice.spots, choice.label) for choice in choices}) == len(choices)
        for choice in choices:
            assert set(choice.spots) <= drawn.keys()
            assert position.play(position.read(choice.text)).turn != position.turn


@pytest.mark.parametrize(
    ("game", "corner", "place"),
    [
        ("chess", "h1", (7, 7)),
        ("go", "E1", (4, 3)),
        ("tic-tac-toe", "C3", (2, 2)),
        ("xiangqi", "i0", (8, 9)),
    ],
)
def test_the_board_turns_for_the_second_seat(game, corner, place):
    described = next(played(game))[0].describe()
    first, second = (spots(board_svg(game, described, "", turned, True)) for turned in (0, 1))
    assert (first[corner], second[corner]) == (place, (0, 0))
    assert len(set(second.values())) == (place[0] + 1) * (place[1] + 1)
    assert spots(board_svg(game, described, "")) == {}


@pytest.mark.parametrize("game", BOARD_GAMES)
def test_a_description_gives_the_key_back(game):
    keys = {position.describe(): position.key for position, _ in played(game)}
    assert {text: rules_for(game).restore(text).key for text in keys} == keys
    assert len(set(keys.values())) == len(keys)


@pytest.mark.parametrize("game", [*BOARD_GAMES, "dice", "unknown"])
@pytest.mark.parametrize(
    "text", ["", "8/8 w", "../... b", "OO-|---|---", "\0\ud800", "1" * 9999], ids=len
)
def test_what_is_no_position(game, text):
    with pytest.raises(BadPosition):
        rules_for(game).restore(text)


@pytest.mark.parametrize(
    ("move", "notation", "bare"),
    [
        (b";B[dd]C[a\\]]", "D16", b";B[dd]"),
        (b";W[tt]", "pass", b";W[]"),
        (b";W[tt]", "U2", b";W[tt]"),
    ],
)
def test_a_go_move_has_one_bare_spelling(move, notation, bare):
    assert rules_for("go").bare(move, notation) == bare


@pytest.mark.parametrize(
    ("game", "options", "unusual"),
    [
        ("go", {"board-width": 19, "komi": 6.5, "ko": "simple", "colour": "teal"}, ""),
        ("go", {"handicap": 2, "komi": 6.5}, "komi handicap"),
        ("go", {"handicap": 2, "black-stones": ["dp", "pd"]}, "handicap black-stones"),
        ("go", {"rules": "aga", "ko": "superko"}, "ko"),
        ("go", {"rules": "aga", "rules-edition": 2}, "rules"),
        ("chess", {"fen": "rnbqkbnr/pppppppp/8/8/8/8/PPPPPPPP/RNBQKBNR w KQkq - 0 1"}, ""),
        ("chess", {"fen": "rnbqkbnr/pppppppp/8/8/8/8/PPPPPPPP/RNBQKBNR w KQkq - 99 1"}, "fen"),
        ("chess", {"variant": "chess960", "rules-edition": 2}, "variant"),
        ("dice", {"modulo": 6, "shared-text": "mine"}, "shared-text"),
        ("unknown", {"ranked": True, "players": [], "pits": 6}, "pits"),
    ],
)
def test_options_that_differ_from_their_defaults(game, options, unusual):
    found = rules_for(game).unusual_options(2, options, "id")
    assert found == {name: options[name] for name in unusual.split()}


@pytest.mark.parametrize(
    ("game", "options", "labels"),
    [
        ("chess", {}, ["1.", "", "2."]),
        ("chess", {"fen": "k7/8/8/8/8/8/8/K6R b - - 0 40"}, ["40...", "41.", ""]),
        ("xiangqi", {}, ["1.", "", "2."]),
        ("go", {}, ["1", "2", "3"]),
    ],
)
def test_move_numbers(game, options, labels):
    assert [rules_for(game).numbering(options).label(ply) for ply in (1, 2, 3)] == labels


def test_a_picture_that_fails_gives_way_to_the_description():
    assert "no &lt;fen&gt;" in board_svg("chess", "no <fen>", "")


class Vault(dict):
    def secret(self, create):
        return self.setdefault("secret", f"{id(self):x}") if create else self["secret"]

    remember = dict.setdefault


def test_a_roll_keeps_its_secret_and_notices_a_replaced_digest():
    start, ours, theirs, cheats = rules_for("dice").start(2, {}, "id"), Vault(), Vault(), Vault()
    [choice] = start.choices()
    committed = start.play(start.read_with(choice.text, ours))
    both, swapped = (committed.play(committed.read_with("roll", one)) for one in (theirs, cheats))
    assert both.read_with("roll", ours) == b"USERTEXT " + ours["secret"].encode()
    with pytest.raises(GameChainError, match="could be rigged"):
        swapped.read_with("roll", ours)


@pytest.mark.parametrize(
    ("stages", "words"), [("..", "2 to commit"), ("rcx", "1 committed, 1 revealed, 1 left")]
)
def test_the_dice_say_how_far_the_seats_have_come(stages, words):
    assert f">{words}</text>" in board_svg("dice", f"{stages} 6 -", "")


def test_xiangqi_is_drawn_with_no_chinese_font():
    svg = board_svg("xiangqi", "4k4/9/9/9/9/9/9/9/4R4/3K5 b", "")
    assert svg.isascii() and svg.count("<path") == 3 and ">R</text>" in svg

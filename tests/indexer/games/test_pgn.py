"""Reading PGN as people have it."""

import random
import re

import pyffish
import pytest

from indexer.games.record import Unplayable
from regtest.importer.files import read_records
from regtest.importer.plan import plan_game
from tests.support.data import FILES

GAMES = [
    ['[Event "A"]', '[White "Ann"]', '[Black "Bob"]', '[Result "1-0"]',
     "1. e4 {a", "[%clk 0:01:00]", "b} e5 (1... c5", "2. Nf3)", "2. Nf3", "1-0"],
    ['[White "Cat"]', '[Black "Dan"]'],
    ['[White "Eve"]', '[Black "Fay"]', '[Result "*"]', "1. d4", "d5"],
    ['[Event "B"]', '[White "Gus"]', '[Result "0-1"]', "0-1"],
    ['[Event "C"]', '[Red "Hal"]', "1. C2=5", "H8+7 *"],
]  # fmt: skip


def essence(text):
    data = text.encode() if isinstance(text, str) else text
    return [(one.game, *one.names, b" ".join(one.moves).decode()) for one in read_records(data)]


def only(text):
    [record] = read_records(text.encode())
    return record


@pytest.mark.parametrize(
    ("name", "games"),
    [
        ("blank-line-in-moves", [("chess", "Ann", "Bob", "e2e4 e7e5 g1f3 b8c6 f1b5 a7a6")]),
        ("two-blank-lines-after-tags", [("chess", "Ann", "Bob", "e2e4 e7e5 g1f3 b8c6")]),
        (
            "no-blank-line-between-games",
            [("chess", "Ann", "Bob", "e2e4 e7e5"), ("chess", "Cat", "Dan", "d2d4 d7d5")],
        ),
        ("xiangqi-chinese", [("xiangqi", "Ann", "Bob", "h2e2 h9g7 h0g2 i9h9")]),
        ("xiangqi-iccs", [("xiangqi", "Ann", "Bob", "h2e2 h9g7 h0g2 i9h9")]),
        ("chess960", [("chess", "Ann", "Bob", "e2e4 e7e5")]),
        ("tags-round-trip", [("chess", "Ann", "Bob", "e2e4 e7e5 g1f3")]),
    ],
)
def test_the_sample_files(name, games):
    data = (FILES / f"{name}.pgn").read_bytes()
    assert essence(data) == games
    assert [one.outcome.winner for one in read_records(data)] == [0, 1][: len(games)]


@pytest.mark.parametrize("seed", range(30))
def test_blank_lines_anywhere_or_nowhere_change_nothing(seed):
    dice = random.Random(seed)
    gaps = [["\n"], ["\n\n"], [" "], ["\n", "\n\n", "\n \t\n\n"]][min(seed, 3)]
    text = "".join(line + dice.choice(gaps) for game in GAMES for line in game)
    assert essence(text) == [
        ("chess", "Ann", "Bob", "e2e4 e7e5 g1f3"),
        ("chess", "Cat", "Dan", ""),
        ("chess", "Eve", "Fay", "d2d4 d7d5"),
        ("chess", "Gus", "", ""),
        ("xiangqi", "Hal", "", "h2e2 h9g7"),
    ]


@pytest.mark.parametrize("gap", ["", "\n"])
def test_games_that_have_only_tags_are_each_counted(gap):
    text = "".join(
        f'[Event "E"]\n[Site "?"]\n[White "{n}"]\n[Result "1-0"]\n{gap}' for n in range(605)
    )
    assert [game[1] for game in essence(text)] == list(map(str, range(605)))


@pytest.mark.parametrize(
    "second",
    [
        '[Result "0-1"]\n[White "C"]\n[Site "S"]',
        '\n[Site "S"]\n[White "C"]\n[Result "0-1"]',
        '[Event "E"]\n[Event "E"]\n[Site "S"]\n[White "C"]\n[Result "0-1"]',
    ],
)
def test_a_game_of_only_tags_takes_none_of_the_next_ones(second):
    text = f'[Event "A"]\n[White "A"]\n[Result "1-0"]\n{second}\n1. e4 0-1'
    found = [
        (r.names[0], r.outcome.winner, r.tags.get("Site")) for r in read_records(text.encode())
    ]
    assert found == [("A", 0, None), ("C", 1, "S")]


def test_an_event_after_the_players_stays_with_them():
    text = '[White "A"]\n[Event "1"]\n\n[White "B"]\n[Event "2"]\n'
    assert [one.tags["Event"] for one in read_records(text.encode())] == ["1", "2"]


def test_files_of_both_formats_that_were_joined():
    pgn, sgf = '[White "A"]\n1. e4 *\n', "(;GM[1]PB[B];B[aa])\n"
    assert [game[3] for game in essence(pgn + sgf + sgf + pgn)] == ["e2e4", *[";B[aa]"] * 2, "e2e4"]


@pytest.mark.parametrize("name", ["?, ?", "N.N.", "BYE", "N/A", "Unknown player", "红方", "不详"])
def test_a_stand_in_for_a_name_is_nobody(name):
    players = plan_game(only(f'[White "{name}"]\n[Black "Redman"]\n1. e4 *')).players
    assert [player.known for player in players] == [False, True]


def test_games_with_no_tags_and_prose_between_games():
    text = (
        "My games:\n1. e4 e5 1-0 1. d4 d5\n\n1. c4 *\n-----\nAnd one more.\n"
        + '[White "A"]\n1. f4 *\nBye'
    )
    assert [game[3] for game in essence(text)] == ["e2e4 e7e5", "d2d4 d7d5", "c2c4", "f2f4"]


@pytest.mark.parametrize(
    "moves",
    [
        "1.e4 e5 2.Nf3 Nc6 3.Bc4 Nf6 4.0-0",
        "1 e4 e5 2 Nf3 Nc6 3 Bc4 Nf6 4 o-o",
        "e2e4 e7e5 g1f3 b8c6 f1c4 g8f6 e1g1",
        "1. e4 e5 [2. f4 d5] 2. Nf3 [#] Nc6 3. Bc4 Nf6 4. O-O",
        "1. e2-e4 1. ... e5!? 2. Ng1-f3 +/- Nc6 N 3. Bc4$1 3\u2026 Nf6 \u00b1 4. O-O",
        '1. e4 {see\n[Event "Other"]\n1. d4 1-0} e5 2. Nf3 (2. f4 {)} 0-1) Nc6\n'
        "% 1. a4\n3. Bc4 Nf6 4. O-O",
    ],
)
def test_moves_in_any_dress(moves):
    record = only(f'[Event "A"]\n{moves} 1 - 0')
    assert b" ".join(record.moves) == b"e2e4 e7e5 g1f3 b8c6 f1c4 g8f6 e1g1"
    assert (record.outcome.winner, record.broken_move, record.warnings) == (0, None, [])


@pytest.mark.parametrize(
    ("tag", "name"),
    [
        (r'[White "A \"B\" \\"]', 'A "B" \\'),
        ('[ white  "A "B" [C]" ]', 'A "B" [C]'),
        (r'[White "A \"]', "A \\"),
        ('[White "A', "A"),
        ("[White A B]", "A B"),
        ('[\nWhite\n\n"A\n\nB"\n]', "A\n\nB"),
        *[(tag, "A") for tag in ('[WhiteName "A"]', '[White "A]', '[White A"]', '[White "A"')],
    ],
)
def test_tags_in_any_dress(tag, name):
    assert only(f'[Event "E"]\n{tag}\n[Black "Bob"]\n1. e4 *').names == (name, "Bob")


@pytest.mark.parametrize(
    "text",
    [
        "1. 炮二平五 馬８進７ 2. 傌二進三 車９平８",
        "1.炮2平5马8进7\n2\uff0e马 二 进 三\u3000车9平8",
        '[Format "WXF"]\n1. C2.5 H8+7 2. N2+3 R9=8',
        "1. h2e2 h9g7 2. h0g2 i9h9",
        '[Red "A"]\n1、炮二平五\uff0c马8进7 \uff08好\uff09 \uff12\uff0e马二进三 车9平8 2-0',
        '[Red "A"]\n1. 炮二平五 马8进7 2. 马二进三 车9平8\n=====\n欢迎访问本网站\nhttp://a.example/',
        '[Variant "Xiangqi"]\n[White "A"]\n1. H2-E2 H9-G7 2. H0-G2 I9-H9 *',
    ],
)
def test_xiangqi_in_any_notation(text):
    record = only(text)
    assert (record.game, b" ".join(record.moves)) == ("xiangqi", b"h2e2 h9g7 h0g2 i9h9")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[Variant "Atomic"]\n\n1. e4 *', "the variant Atomic"),
        ('[Variant "Janggi"]\n[Red "A"]\n1. h2e2 *', "the variant Janggi"),
        ("1. -- e5 2. d4 *", "it begins with a null move"),
        ("1. e4 e5 2. Ke3 *", "half-move 3 can't be read: Ke3 is not possible"),
        ('[FEN "junk"]\n\n1. e4 *', '"fen" must be a legal position'),
        ('[Red "A"]\n[FEN "junk"]\n\n1. h2e2 *', "a legal position in FEN"),
        ("1. e4 {Sf3?} e5 2.Sf3 Sc6 *", "Sf3 is not a move in English SAN"),
        ("1. e4 d5 2. nf3 *", "nf3 is not a move"),
        ("1. e4 d5 2. PxP Nf6 *", "PxP is not a move"),
        ("1. e4 d5 2. PxP *", "PxP is not a move"),
        ('[Game "Shogi"]\n1. ☗７六歩 *', "is not a move"),
        ("1. 炮二平五 炮二进九 *", "half-move 2 can't be read"),
        ("1. e4 (1. d4 e5 *", "never closed"),
        ("1. e4 e5) 2. d4 *", "never opened"),
        ("1. e4 {hm e5 *", "never closed"),
        ("1. e4 e5 1-0 2. Nf3", "moves follow its result"),
    ],
)
def test_a_game_that_cannot_be_played_has_a_cause_and_spares_the_next(text, cause):
    first, second = read_records(f'[Event "A"]\n{text}\n[Event "B"]\n1. d4 {{x}} *'.encode())
    with pytest.raises(Unplayable, match=cause):
        plan_game(first)
    assert plan_game(second).moves == 1


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ('[Result "1-0"]\n1. e4 0-1', "its moves end with 0-1, but its Result 1-0 holds"),
        ('[Result "1-0"]\n1. e4', "no result follows its moves, so they may be cut short"),
        ('[Result "+/-"]\n1. e4 *', "its Result, +/-, is none that PGN knows"),
        ('[Result "1-0"]', "it has no moves"),
        (
            '[Event "A"]\nWhite "B"]\n[Black "C"]\n1. e4 *',
            "one of its tags is damaged, and is left out",
        ),
        ('[White "B]\n1. e4 *', "its tag White is damaged"),
        ("1. e4 e5 3. d4 d5 *", "its move 3 follows move 1, so moves may be missing"),
        ('[PlyCount "4"]\n1. e4 e5 *', "its PlyCount is 4, but it has 2 half-moves"),
        ("1. e4 Black resigns 1-0", "words after its moves are left out: Black resigns"),
        (f'[Site "{"x" * 1001}"]\n1. e4 *', "its tags are too long, so these are cut: Site"),
    ],
    ids=lambda text: text[:20],
)
def test_a_doubt_is_a_warning(text, warning):
    assert plan_game(only(text)).warnings == [warning]


@pytest.mark.parametrize(
    ("text", "game", "moves"),
    [
        ("1. f3 e5 2. g4 Qh4#0-1", "chess", "f2f3 e7e5 g2g4 d8h4"),
        ('[FEN "4k3/P7/8/8/8/8/7p/4K3 w"]\n1. a8(Q)+ Ke7 2. Kd2 h1/N',
         "chess", "a7a8q e8e7 e1d2 h2h1n"),
        ('[FEN "4k3/8/8/8/8/8/8/R3K3 w KQkq - 0 1"]\n1. O-O-O', "chess", "e1c1"),
        ('[Variant "Fischer Random Chess"]\n1. e4', "chess", "e2e4"),
        ('[White "A"]\n1. h2h4 g7g6', "chess", "h2h4 g7g6"),
        ('[White "A"]\n1. h2e2 h7e7', "xiangqi", "h2e2 h7e7"),
        ('[White "A"]\n1. C3-C4 G6-G5', "xiangqi", "c3c4 g6g5"),
        ("1. 炮8平5 马二进三", "xiangqi", "h7e7 h0g2"),
    ],
)  # fmt: skip
def test_the_game_and_its_start_are_told_from_little(text, game, moves):
    [(found, _, _, played)] = essence(text)
    assert (found, played) == (game, moves)


def test_chess960_is_known_by_its_castling_rights():
    record = only('[FEN "1r4kr/8/8/8/8/8/8/1R4KR w HBhb - 0 1"]\n1. O-O *')
    assert (record.options["variant"], record.moves) == ("chess960", [b"g1h1"])


@pytest.mark.parametrize(
    "null", ["Z0", "z0", "--", "\u2013\u2013", "0000", "@@@@", "<>", "null", "pass", "--!", "Z0+"]
)
@pytest.mark.parametrize("rest", [" 4. e4", ""])
def test_a_game_is_cut_at_a_null_move(null, rest):
    text = (FILES / "null-move.pgn").read_text().replace("Z0 4. e4", null + rest)
    plan = plan_game(only(text))
    assert (plan.moves, plan.outcome.winner) == (5, 0)
    assert plan.warnings == ["half-move 6 is a null move, so the game is cut before it"]


@pytest.mark.parametrize(
    "moves",
    [
        None,
        "1. Che3 Hg8 2. Hg3 Rh10 3. c5 g6",
        "1. Che2 Ng7 2. Ng2 Rih9 3. Pc4 Pg5",
        "1. h3e3 h10g8 2. h1g3 i10h10 3. c4c5 g7g6",
        "1. H3-E3 H10-G8 2. H1-G3 I10-H10 3. C4-C5 G7-G6",
        "1. Ch2-e2 Hh9-g7 2. H0g2 Ri9-h9 3. c3-c4 g6-g5",
    ],
)
@pytest.mark.parametrize("variant", ['[Variant "xiangqi"]', ""])
def test_algebraic_xiangqi_with_ranks_from_0_or_1(moves, variant):
    text = (FILES / "xiangqi-xboard.pgn").read_text().replace('[Variant "xiangqi"]', variant)
    record = only(re.sub(r"1\. .* g5", moves, text) if moves else text)
    assert (record.game, b" ".join(record.moves)) == ("xiangqi", b"h2e2 h9g7 h0g2 i9h9 c3c4 g6g5")
    assert plan_game(record).warnings == []


def test_ranks_that_could_count_from_either_are_a_warning():
    record = only('[FEN "3k5/9/9/9/9/9/9/9/9/R3K4 w"]\n1. Ra3 *')
    assert record.moves == [b"a0a3"] and "legal from 1 too" in record.warnings[0]


@pytest.mark.parametrize("notation", [pyffish.NOTATION_SAN, pyffish.NOTATION_LAN])
def test_a_random_game_as_pyffish_writes_it(notation):
    dice, fen, moves = random.Random(notation), pyffish.start_fen("xiangqi"), []
    for _ in range(40):
        moves.append(dice.choice(pyffish.legal_moves("xiangqi", fen, moves)))
    words = pyffish.get_san_moves("xiangqi", fen, moves, False, notation)
    record = only(f'[Variant "xiangqi"]\n1. {" ".join(words)} *')
    from_0 = [re.sub("[0-9]+", lambda rank: str(int(rank[0]) - 1), move) for move in moves]
    assert [move.decode() for move in record.moves] == from_0

"""Reading SGF as people have it."""

import pytest

from indexer.games.record import Unplayable
from regtest.importer.files import read_records
from regtest.importer.plan import plan_game
from tests.support.data import FILES

TWO = [b";B[pd]", b";W[dp]"]


def only(text):
    [record] = read_records(text.encode() if isinstance(text, str) else text)
    return record


@pytest.mark.parametrize(
    ("name", "names", "komi", "moves"),
    [
        ("fox-komi", ("Ann", "Bob"), 7.5, TWO),
        ("gb18030-no-ca", ("黑方棋手", "白方棋手"), 7.5, TWO),
        ("shift-jis-no-ca", ("黒の技能", "白の代表"), 6.5, TWO),
        ("no-root-semicolon", ("Ann", "Bob"), 6.5, TWO),
        ("pass-left-out", ("Ann", "Bob"), 6.5, [*TWO, b";B[]", b";W[dd]", b";B[pp]"]),
    ],
)
def test_the_sample_files(name, names, komi, moves):
    record = only((FILES / f"{name}.sgf").read_bytes())
    assert (record.names, record.options["komi"], record.moves) == (names, komi, moves)
    assert plan_game(record).outcome.score == "W+Resign"


@pytest.mark.parametrize(
    ("root", "komi", "warns"),
    [
        *[
            ("KM[325]RU[Chinese]AP[foxwq]", 6.5, False),
            ("KM[650]RU[Japanese]AP[foxwq]", 6.5, False),
        ],
        *[("KM[750]RU[Chinese]AP[foxwq]", 7.5, False), ("KM[375]AP[foxwq]", 7.5, False)],
        *[("KM[50]RU[Japanese]AP[foxwq]", 0.5, False), ("KM[350]RU[Chinese]AP[foxwq]", 7, False)],
        *[("KM[0]AP[foxwq]", 0, False), ("KM[7.5]RU[Chinese]AP[foxwq]", 7.5, False)],
        *[("KM[650]", 6.5, True), ("KM[3.75]", 7.5, True), ("KM[65]", 6.5, True)],
        *[("KM[81]", 81, True), ("KM[-5,50]", -5.5, False)],
        *[("KM[25]RU[Chinese]AP[foxwq]", 0.5, False), ("KM[25]", 25, False)],
        *[("KM[6目半]", 6.5, False), ("KM[3又3/4子]", 7.5, False), ("KM[7½]", 7.5, False)],
    ],
)
def test_komi_is_in_points(root, komi, warns):
    record = only(f"(;{root};B[aa])")
    assert (record.options["komi"], bool(record.warnings)) == (komi, warns)


@pytest.mark.parametrize(
    ("written", "score"),
    [
        *[("B", "B+"), ("w", "W+"), ("W+", "W+"), ("B+ 3,5", "B+3.5"), ("b+t", "B+Time")],
        *[("White wins by resignation", "W+Resign"), ("Black+12", "B+12"), ("Jigo", "0")],
        *[("黑中盘胜", "B+Resign"), ("白3目半勝ち", "W+3.5"), ("흑 불계승", "B+Resign")],
        *[("黑胜1又3/4子", "B+3.5"), ("黒半目勝ち", "B+0.5"), ("B+2.5 {250 moves}", "B+2.5")],
        *[("黑超时负", "W+Time"), ("White resigns", "B+Resign"), ("黑棋认输", "W+Resign")],
        *[("흑 기권", "W+Resign"), ("흑 기권승", "B+Resign"), ("黒投了", "W+Resign")],
        *[("Black forfeits", "W+Forfeit"), ("Black ran out of time", "W+Time")],
        *[("White wins, Black resigned", "W+Resign"), ("White won after 90 moves", "W+")],
        *[("Void", None), ("Both lost", None), ("B-3.5", None), ("Black 0 White 3", None)],
    ],
)
def test_results(written, score):
    record = only(f"(;KM[6.5]RE[{written}];B[aa])")
    assert (record.outcome and record.outcome.score) == score
    assert bool(record.warnings) == (score is None and written != "Void")


@pytest.mark.parametrize(
    ("written", "rules"),
    [("Japanese", "japanese"), ("cn", "chinese"), ("AGA", "aga"), ("Tromp Taylor", "tromp-taylor")],
)
def test_rules_become_the_option_or_stay_a_tag(written, rules):
    assert only(f"(;RU[{written}])").options["rules"] == rules
    assert only("(;RU[GOE])").tags == {"Rules": "GOE"}


@pytest.mark.parametrize(
    ("text", "moves"),
    [
        ("(;W[aa];B[bb])", ";B[];W[aa];B[bb]"),
        ("(;AB[dd][pp];B[aa];B[bb])", ";W[];B[aa];W[];B[bb]"),
    ],
)
def test_passes_that_are_left_out_are_supplied(text, moves):
    record = only(text)
    assert b"".join(record.moves).decode() == moves
    assert "a pass is supplied as move 1" in plan_game(record).warnings[0]


@pytest.mark.parametrize("damaged", [b"P\xff[Bob]", b"PWBob]", b"PW\xffBob]"])
def test_a_damaged_name_or_bracket_spoils_no_neighbour(damaged):
    record = only(b"(;PB[Ann]%sKM[6.5];B[pd];W[dp])" % damaged)
    assert (record.names[0], record.options["komi"], record.moves) == ("Ann", 6.5, TWO)
    assert record.warnings


def test_foxs_own_properties_and_spelled_out_line_ends():
    record = only(r"(;GM[1]\r\nSZ[9]\r\nGN[]RN[3]TM[300]TC[3]TT[30]AP[foxwq]\r\n;B[aa])")
    assert record.tags == {"TimeControl": "300", "Overtime": "3x30 byo-yomi"}
    assert (record.options["board-width"], record.warnings) == (9, [])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("(;HA[3]AB[dd][pp];W[dp])", "its HA is 3, but it sets up 2 stones"),
        ("(;HA[2];B[dd];W[dp])", "its HA is 2, but it sets up 0 stones"),
        ("(;GM[1](;PB[A];B[dd])(;PB[B];B[pp]))", "its variations name players"),
        ("(;EV[Cup\\]RO[3];B[dd])", "its EV is damaged"),
    ],
)
def test_a_doubt_is_a_warning(text, warning):
    [given] = only(text).warnings
    assert given.startswith(warning)


def test_a_handicap_recorded_as_moves_becomes_stones():
    record = only("(;HA[2];B[dd];B[pp];W[dp])")
    assert (record.options["black-stones"], record.moves) == (["dd", "pp"], [b";W[dp]"])


@pytest.mark.parametrize(
    "text",
    [
        "Mail: (see below)\n(;PlayerBlack[Ann [3d]]PW[Bob]KoMi[6.5];Black[pd];White[dp])\n-- \nbye",
        "(\nSZ[19] PB[Ann [3d\\]]\n\nPW [Bob]KM[6.5]\n(B[pd](;W[dp])(;W[aa]))(;B[bb]))",
        "(WR[1k]PB[Ann [3d]]PW[Bob]KM[6.5];B[pd];W[dp])",
        "(;PB[Ann [3d]]PW[Bob]KM[6.5]C[a (b; [c] d];B[pd]C[;W[aa\\]];W[dp])",
    ],
)
def test_loose_syntax(text):
    record = only(text)
    assert (record.names, record.options["komi"], record.moves) == (("Ann [3d]", "Bob"), 6.5, TWO)


@pytest.mark.parametrize(
    ("encoding", "declared", "black", "white"),
    [
        ("utf-8", "", "黑方棋手", "Müller"),
        ("utf-8", "CA[UTF-8]", "黑方棋手", "白方棋手"),
        ("gb18030", "CA[gb2312]", "黑方棋手", "白方棋手"),
        ("cp932", "CA[Shift_JIS]", "井山裕太", "白の代表"),
        ("cp950", "", "周俊勳", "林海峰"),
    ],
)
def test_one_damaged_byte_spoils_no_other_property(encoding, declared, black, white):
    data = f"(;{declared}PB[{black}]PW[{white}]KM[6.5]RE[W+R];B[pd];W[dp])".encode(encoding)
    end = data.index(b"]PW[")
    for at, byte in [(end - 1, b""), (end - 1, b"\xff"), (end, b"\xff"), (end, b"]\xff")]:
        record = only(data[:at] + byte + data[at + 1 :])
        assert (record.names[1], record.options["komi"], record.moves) == (white, 6.5, TWO)
        assert record.names[0].startswith(black[:-1]) and record.warnings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("(;GM[2];B[aa])", "not Go"),
        ("(;AW[aa];B[bb])", "no handicap"),
        ("(;B[aa];W[aa])", "move 2 is illegal: A19 is taken"),
        ("(;B[aa];W[Q16])", "move 2 is Q16, which is no point"),
        ("(;B[aa];?[bb])", "the point bb has no colour"),
        ("(;SZ[big];B[aa])", "its SZ is 'big'"),
        ("(;SZ[52];B[aa])", "from 2 to 25"),
        ("(;B[aa];W[bb]", "not well-formed"),
        (";GM[1];B[aa];W[bb])", "its moves lie outside any brackets"),
        ("(;B[aa]C[hi [3d]) ok];W[pp])", "moves follow its closing bracket"),
        ("(;B[aa]C[cut sh", "not well-formed"),
    ],
)
def test_a_game_that_cannot_be_played_has_a_cause_and_spares_the_next(text, cause):
    first, second = read_records(f"{text}\n(;GM[1];B[aa])".encode())
    with pytest.raises(Unplayable, match=cause):
        plan_game(first)
    assert plan_game(second).moves == 1


@pytest.mark.parametrize(
    ("changes", "komi", "warning"),
    [
        ({}, 6.5, "is read as 6.5"),
        ({"W+2.5": "W+R"}, 6.5, "is read as 6.5"),
        ({"KM[0]HA[0]": ""}, 6.5, "is read as 6.5"),
        ({"Japanese": "Chinese", "2.5": "0.75"}, 7.5, "is read as 7.5"),
        ({"W+2.5": "W+3"}, 0, None),
        ({"HA[0]": "HA[1]", "W+2.5": "W+R"}, 0, None),
        ({"HA[0]": "HA[1]"}, 0, "can't come from its komi of 0"),
        ({"AP[foxwq]": "", "KM[0]": "KM[6]"}, 6, "can't come from its komi of 6"),
    ],
)
def test_a_komi_that_the_game_cannot_have_had(changes, komi, warning):
    text = (FILES / "fox-komi-zero.sgf").read_text(encoding="utf-8")
    for old, new in changes.items():
        text = text.replace(old, new)
    record = only(text)
    assert record.options["komi"] == komi
    assert [warning in given for given in record.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r"\u003c", "<"),
        (r"\u0026\u005d\u005C", "&]\\"),
        (r"\u67ef\ud83d\ude00", "柯\U0001f600"),
        (r"\ud83d", "?"),
        (r"\\u003c\\n", r"\u003c\n"),
        (r"\r\n\"\/", ' "/'),
        (r"\n", " "),
        (r"\t", " "),
    ],
)
def test_foxs_escapes(written, meant):
    text = (FILES / "fox-escapes.sgf").read_text().replace(r"\u003c", written)
    record = only(text.replace(";B", r"\n;B"))
    assert (record.tags["GameName"], record.warnings) == (f"Spring cup{meant}with notes>", [])


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text,
        lambda text: text[1:],
        lambda text: text.replace(";B[qd];W[dp];B[cd]", ""),
        lambda text: "(" + text.replace(";B[cd]", ");B[cd]"),
    ],
)
def test_the_variations_of_a_game_that_lacks_a_bracket_are_no_games(damage):
    text, good = damage((FILES.parent / "no-first-bracket.sgf").read_text()), "(;PB[Cat];B[aa])\n"
    found = [one.names[0] or one.fault[:25] for one in read_records((text + good + text).encode())]
    assert found == ["it is not well-formed SGF", "Cat", "it is not well-formed SGF"]


def test_a_file_whose_beginning_is_lost_is_one_damaged_game():
    assert "outside any brackets" in only("d];W[dp](;B[pp](;W[aa])(;W[bb]))(;B[cc]))").fault

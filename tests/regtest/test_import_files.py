"""Files however they are saved and packed. No node is needed."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile

import pytest
import zstandard
from typer.testing import CliRunner

from indexer.errors import GameChainError
from regtest.cli import app
from regtest.importer import files
from regtest.importer.files import read_records
from tests.support.services import command

PGN = """[Event "Club"]
[White "M\u00fcller"]
[Black "N\u00fa\u00f1ez"]
[Result "1/2-1/2"]

1. e4 {a (comment)} e5 $1 (1... c5 2. Nf3 (2. c3)) 2. Nf3 ; to the end of the line
Nc6 3. Bb5 Nf6 4. O-O 1/2-1/2
"""
SGF = "(;GM[1]SZ[9]KM[5.5]PB[M\u00fcller]PW[N\u00fa\u00f1ez]RE[W+R]\n"
SGF += ";B[ee]C[a \\] b](;W[cc];B[tt])(;W[gg]))"


@pytest.mark.parametrize("text", [PGN, SGF], ids=["pgn", "sgf"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
def test_a_file_reads_the_same_however_it_was_saved(text, newline, encoding):
    saved = (text + "\n").replace("\n", newline).encode(encoding)
    first, second = read_records(saved + saved)
    assert first == second
    assert first.names == ("M\u00fcller", "N\u00fa\u00f1ez")
    if text is PGN:
        assert (
            b" ".join(first.moves) == b"e2e4 e7e5 g1f3 b8c6 f1b5 g8f6 e1g1" and first.outcome.draw
        )
    else:
        assert (first.moves, first.outcome.score) == ([b";B[ee]", b";W[cc]", b";B[tt]"], "W+Resign")


def test_typography_is_undone():
    fancy = PGN.replace("Nf3", "\u2658f3").replace("O-O", "0\u20130").replace("1/2", "\u00bd")
    fancy = fancy.replace('"Club"', "\u201cClub\u201d").replace("2. ", "2.\u00a0")
    assert list(read_records(fancy.encode())) == list(read_records(PGN.encode()))


def test_other_encodings_are_declared_or_named():
    [declared] = read_records("(;CA[Shift_JIS]PB[\u80fd\u8868];B[aa])".encode("shift_jis"))
    [named] = read_records(
        '[White "\u0422\u0430\u043b\u044c"]\n\n1. e4 *'.encode("cp1251"), "cp1251"
    )
    assert (declared.names[0], named.names[0]) == ("\u80fd\u8868", "\u0422\u0430\u043b\u044c")


NAMES = {
    "gb18030": ("聂卫平", "马晓春"),
    "big5": ("許皓鋐", "周俊勳"),
    "shift_jis": ("井山裕太", "芝野虎丸"),
    "euc_kr": ("이세돌", "박정환"),
    "cp1251": ("\u0422\u0430\u043b\u044c", "\u041a\u0435\u0440\u0435\u0441"),
    "euc_jp": ("井山裕太", "芝野虎丸"),
    "koi8_r": ("\u041a\u0430\u0440\u043f\u043e\u0432", "\u0422\u0430\u043b\u044c"),
    "cp866": ("\u041a\u0430\u0440\u043f\u043e\u0432", "\u0422\u0430\u043b\u044c"),
    "cp1250": ("Dvořák", "Ljubojević"),
    "iso8859_2": ("Ivanišević", "Świercz"),
    "cp1254": ("Erdoğan", "Şahin"),
    "cp850": ("Hübner", "Réti"),
    "cp1252": ("R\u00e9ti", "\u00d3lafsson"),
}


@pytest.mark.parametrize("encoding", NAMES)
@pytest.mark.parametrize(
    "form", ["(;{2}PB[{0}]PW[{1}];B[aa])", '[White "{0}"]\n[Black "{1}"]\n1. e4 *']
)
@pytest.mark.parametrize("declared", ["", "CA[UTF-8]"])
def test_an_encoding_that_is_not_declared_is_detected(encoding, form, declared):
    [record] = read_records(form.format(*NAMES[encoding], declared).encode(encoding))
    assert record.names == NAMES[encoding]


@pytest.mark.parametrize("encoding", ["gbk", "big5"])
@pytest.mark.parametrize(
    "moves", ["炮二平五", "炮二平五 馬\uff18進\uff17", "兵七進一 卒\uff17進\uff11"]
)
def test_chinese_moves_alone_tell_the_encoding(encoding, moves):
    text = f'[Red "Ann"]\n1. {moves} *'
    assert list(read_records(text.encode(encoding))) == list(read_records(text.encode()))


@pytest.mark.parametrize("name", ["Núñez", "Hélène", "Høi", "Leitão", "Friðrik", "Kjærgaard"])
def test_latin_1_is_taken_for_no_neighbour_of_its_own(name):
    [record] = read_records(f'[White "{name}"]\n1. e4 *'.encode("latin-1"))
    assert (record.names[0], record.warnings) == (name, [])


@pytest.mark.parametrize("name", ["Ftáčnik", "Soćko", "Michał", "Erdős", "Szűcs", "Dębski"])
def test_a_central_european_name_is_never_taken_for_latin_1_in_silence(name):
    [record] = read_records(f'[White "{name}"]\n1. e4 *'.encode("cp1250"))
    assert record.names[0] == name or "--encoding" in record.warnings[0]


def test_a_guess_is_a_warning_that_names_the_mend():
    data = "(;PB[古力];B[aa])".encode("gb18030")
    [guessed], [named] = read_records(data), read_records(data, "gbk")
    assert "--encoding" in guessed.warnings[0] and (named.names[0], named.warnings) == ("古力", [])
    with pytest.raises(GameChainError, match="not in utf-8"):
        list(read_records(data, "utf-8"))


def test_each_game_of_a_collection_may_declare_its_own_encoding():
    games = (f"(;CA[{name}]PB[{b}]PW[{w}];B[aa])".encode(name) for name, (b, w) in NAMES.items())
    assert [record.names for record in read_records(b"".join(games))] == list(NAMES.values())


def test_a_second_byte_that_was_escaped_as_a_backslash():
    [record] = read_records("(;CA[SJIS]PB[技能\\]PW[Bob];B[aa])".encode("shift_jis"))
    assert record.names == ("技能", "Bob")


@pytest.mark.parametrize("data", [b"", b"dear diary", bytes(range(256)), b"1. Introduction"])
def test_what_is_no_record(data):
    with pytest.raises(GameChainError, match="neither PGN nor SGF"):
        list(read_records(data))


@pytest.mark.parametrize("text", [PGN, SGF], ids=["pgn", "sgf"])
@pytest.mark.parametrize("size", [1100, 5000])
def test_a_game_over_the_limit_is_named_and_the_rest_stream_by(monkeypatch, text, size):
    monkeypatch.setattr(files, "LARGEST_GAME", 1000)
    monkeypatch.setattr("regtest.importer.decoding._BLOCK", 100)
    large = text.replace("a (comment)", "x\n" * (size // 2)).replace("a \\] b", "x\n" * (size // 2))
    data = io.BytesIO((text * 30 + large + text * 300).encode())
    records = read_records(iter(lambda: data.read(64), b""))
    first = next(records)
    assert data.tell() < 2000
    rest = list(records)
    assert rest.pop(29).fault == "a game may have at most 1,000 characters"
    assert rest == [first] * 329


def zipped(data, name="games/a.pgn"):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, data)
        archive.writestr("__MACOSX/._a.pgn", b"\0\5")
    return file.getvalue()


def tarred(data):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        (member := tarfile.TarInfo("./a.pgn")).size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


PACKINGS = {
    "zip": zipped,
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: zstandard.compress(data[:700]) + zstandard.compress(data[700:]),
    "tgz": tarred,
    "gz.zip": lambda data: zipped(gzip.compress(data), "a.pgn.gz"),
}
MANY = "".join(PGN.replace("Club", str(7**n)) for n in range(40)).encode()


def dry_run(*paths, stdin=None):
    done = CliRunner().invoke(app, ["import", "--dry-run", "--json", *map(str, paths)], input=stdin)
    return json.loads(done.stdout), done.exit_code


@pytest.mark.parametrize("suffix", PACKINGS)
def test_packed_files_from_disk_and_from_standard_input(tmp_path, suffix):
    (path := tmp_path / f"games.{suffix}").write_bytes(packed := PACKINGS[suffix](MANY))
    for report, code in (dry_run(path), dry_run("-", stdin=packed)):
        assert [game["tags"]["Event"] for game in report["games"]] == [str(7**n) for n in range(40)]
        assert (report["skipped"], report["unread"], code) == ([], [], 0)


@pytest.mark.parametrize("suffix", PACKINGS)
def test_a_download_that_broke_off_yields_no_half_of_a_game(tmp_path, suffix):
    (path := tmp_path / f"games.{suffix}").write_bytes(PACKINGS[suffix](MANY)[:-150])
    report, code = dry_run(path)
    assert {game["moves"] for game in report["games"]} <= {7} and code == 1
    assert {one["cause"] for one in report["unread"]} == {
        "it is damaged or cut short: fetch it again"
    }


def test_a_folder_is_read_with_no_node(tmp_path):
    (inner := tmp_path / "games" / "go").mkdir(parents=True)
    (inner / "a.SGF").write_text(SGF)
    (inner / "b.pgn").write_text(PGN + "1. e4 e4 *")
    (inner / "c.pgn").write_bytes(b"Rar!")
    (inner / ".DS_Store").write_bytes(b"\0")
    (inner / "notes.txt").write_text("1. e4")
    (tmp_path / "empty").mkdir()
    done = command("regtest", "import", "--dry-run", tmp_path / "games", tmp_path / "empty")
    assert (done.returncode, done.stdout) == (1, "Would import 2 games with 10 moves, and skip 1\n")
    assert done.stderr == (
        f"gamechain-regtest: can't import {tmp_path}/empty: the folder is empty\n"
        f"Skipped {inner}/b.pgn, game 2 (? - ?): half-move 2 can't be read: "
        "e4 is not possible in this position\n"
        f"gamechain-regtest: can't import {inner}/c.pgn: "
        "it is a 7z or RAR archive: unpack it first\n"
        f"Passed over {inner}/notes.txt: by its suffix it is no game file\n"
    )

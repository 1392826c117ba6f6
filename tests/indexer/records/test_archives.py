import io
import json
import random
import subprocess
from hashlib import sha256

import chess.pgn
import libipld
import pytest

from indexer.records import archive, car
from indexer.records.replay import BadRecord, replay
from tests.support.services import BIN, Api, fails, succeeds
from tests.support.spec import alice, bob, carol

MATE = ["f2f3", "e7e5", "g2g4", "d8h4"]


@pytest.fixture
def mated(chain, sync):
    table = chain.table(game="chess")
    table.moves(MATE)
    table.send("ACC", alice, b"\x01\x71\x12\x20" + bytes(32))
    sync()
    return table


def test_an_archive_holds_the_record_the_messages_and_both_endings(mated, api):
    response = api.request(f"/v1/games/{mated.id}/archive.car")
    head, blocks = libipld.decode_car(response.content)
    [cid] = head["roots"]
    root = blocks[cid]
    assert response.headers["etag"] == f'"{libipld.encode_cid(cid)}"'
    assert (root["id"], root["standing"]) == (mated.id, "finished/1/rules")
    game = chess.pgn.read_game(io.StringIO(blocks[root["record"]]["text"]))
    assert ([move.uci() for move in game.mainline_moves()], game.headers["Result"]) == (MATE, "0-1")
    types, link = [], root["messages"]
    while link:
        types.insert(0, blocks[link]["type"])
        link = blocks[link]["parent"]
    assert types == ["STT", *["TMT"] * 4, "ACC"]
    endings = [api.get(f"/v1/messages/{blocks[one]['txid']}") for one in root["endings"]]
    assert [ending["signer"] for ending in endings] == [bob.hex, alice.hex]


def test_two_indexers_give_the_same_root_whatever_they_have_seen(
    mated, chain, sync, api, new_database
):
    path = f"/v1/games/{mated.id}/archive.car"
    unmined = api.request(path).content
    chain.confirm()
    chain.pass_time(10**6)
    mated.move(alice, "e2e4", to=mated.stt)
    chain.confirm()
    sync(other := new_database(), start_height=chain.height - 13)
    with Api(other) as second:
        assert second.game(mated)["players"][0]["flags"] == ["signed_two_replies"]
        assert second.request(path).content == unmined


def test_verify_reads_a_games_archive_and_a_players(mated, chain, sync, api, tmp_path):
    drawn = chain.table(game="go", time_control={"type": "fixed", "seconds-per-move": 60})
    drawn.moves([";B[aa]"])
    drawn.send("PTD", alice)
    drawn.send("ATD", bob)
    unfinished, others = chain.table(), chain.table((bob, carol))
    others.send("CCD", bob)
    chain.confirm()
    sync()
    path = tmp_path / "archive.car"
    path.write_bytes(api.request(f"/v1/games/{unfinished.id}/archive.car").content)
    shown = succeeds("wallet", "verify", path)
    assert "to move.\n\nThe archive bafyrei" in shown and "can't show that these messages" in shown
    path.write_bytes(api.request(f"/v1/players/{alice.hex}/archive.car").content)
    games = json.loads(succeeds("wallet", "verify", path, "--json"))["games"]
    assert [game["game_id"] for game in games] == sorted([mated.id, drawn.id])
    root, blocks = car.read(path.read_bytes())
    own = car.read(api.request(f"/v1/games/{drawn.id}/archive.car").content)[0]
    assert own in blocks[root]["games"]
    assert [blocks[one]["type"] for one in blocks[own]["endings"]] == ["PTD", "ATD"]
    path.write_bytes(path.read_bytes()[:-1])
    assert "does not hold" in fails("wallet", "verify", path)


def test_every_altered_byte_fails_it(mated, api):
    data, dice = api.request(f"/v1/games/{mated.id}/archive.car").content, random.Random(6)
    assert archive.check(data).games[0].game.standing == "finished/1/rules"
    for at in range(len(data)):
        with pytest.raises(BadRecord):
            archive.check(data[:at] + bytes([data[at] ^ dice.randrange(1, 256)]) + data[at + 1 :])


def test_a_lie_with_the_right_hashes_fails_too(mated, api):
    root, blocks = car.read(api.request(f"/v1/games/{mated.id}/archive.car").content)
    record = blocks[blocks[root]["record"]]
    false_record = car.put(blocks, record | {"text": record["text"].replace("0-1", "1-0")})
    for lie in ({"standing": "finished/0/rules"}, {"record": false_record}, {"endings": []}):
        forged = car.put(blocks, blocks[root] | lie)
        with pytest.raises(BadRecord, match="is not what the messages give"):
            archive.check(car.header(forged) + car.body(blocks))


def test_blocks_may_come_twice_and_in_any_order(mated, api):
    root, blocks = car.read(api.request(f"/v1/games/{mated.id}/archive.car").content)
    data = car.header(root) + car.body(dict(reversed(list(blocks.items())))) + car.body(blocks)
    assert archive.check(data).root == root


def desk_archive(desk, blocks, count):
    verdicts = desk.order[:count]
    return archive.put_game(blocks, replay((one.envelope, one.moment) for one in verdicts))


def test_a_games_prefixes_are_refused_before_any_is_refereed(desk, monkeypatch):
    desk.table(game="other").moves("m" * 20)
    blocks = {}
    games = {bytes([count]): desk_archive(desk, blocks, count) for count in range(1, 21)}
    root = archive.put_player(blocks, alice.key, games)
    monkeypatch.delattr(archive, "replay")
    with pytest.raises(BadRecord, match="has one twice"):
        archive.check(car.header(root) + car.body(blocks))


@pytest.mark.parametrize("time", [5, -1, 2**63, 1.5e300, "now"])
def test_times_that_run_backwards_or_are_none_are_refused(desk, time):
    desk.table(time_control={"type": "absolute", "seconds-per-player": 9}).move(
        alice, "X--|---|---"
    )
    blocks = {}
    top = blocks[desk_archive(desk, blocks, 2)]
    root = car.put(
        blocks, top | {"messages": car.put(blocks, blocks[top["messages"]] | {"time": time})}
    )
    with pytest.raises(BadRecord, match=r"runs backwards|not of its type"):
        archive.check(car.header(root) + car.body(blocks))


def one_block(block):
    cid = b"\x01\x71\x12\x20" + sha256(block).digest()
    return car.header(cid) + car._section(cid + block)


BOMBS = {
    "too large": (lambda: b"[" + b"[]," * 20_000_000, "is over 50 MB"),
    "many parts": (lambda: b"[" + b"[]," * 16_000_000, "far more parts"),
    "a wide block": (lambda: one_block(b"\x9a\x02\0\0\0" + b"\x80" * 2**25), "a small one belongs"),
    "a false length": (lambda: one_block(b"\x9b" + b"\x0f" * 8), "not DAG-CBOR"),
    "a deep block": (lambda: one_block(b"\x81" * 2_000_000), "not DAG-CBOR"),
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_file_made_to_fill_the_memory_is_refused_within_a_gigabyte(tmp_path, name):
    make, cause = BOMBS[name]
    (path := tmp_path / "bomb").write_bytes(make())
    script = 'ulimit -v 1000000; exec "$0" verify "$1"'
    words = ["bash", "-c", script, BIN / "gamechain-wallet", path]
    done = subprocess.run(words, capture_output=True, text=True)
    path.unlink()
    [line] = done.stderr.splitlines()
    assert done.returncode == 1 and cause in line

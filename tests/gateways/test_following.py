"""A followed player who cheats, and a server that lies."""

import json
import socket
import threading
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from gateways.ipgs import formats, identity, ipfs
from gateways.ipgs.follower import FetchAborted, FetchLimits, Follower
from gateways.ipgs.formats import VERSION, History, put_commits, sign_history, verifies_history
from gateways.ipgs.ipfs import DagBuilder, DagLink
from gateways.ipgs.store import SIGNATURES, Store
from indexer.protocol import signatures
from indexer.protocol.messages import LAYOUTS, Malformed, Message, Protocol, Type, encode
from indexer.records import archive, car
from indexer.records.replay import BadRecord, Replayed
from tests.gateways.ipgs import STATE, gpg, new_identity
from tests.support.spec import alice, bob, carol
from tests.support.table import X_WINS
from wallet.trust import ipns
from wallet.trust.store import TrustStore


def key_of(person):
    return person.secret.public_key.format()


class Stranger(ThreadingHTTPServer):
    """Serves Bob's name, block by block, from whatever the test puts in `tree`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.tree, self.record, self.url = DagBuilder(), b"", f"http://127.0.0.1:{self.server_port}"

    def publish(self, entries, sequence=1, seconds=600, signer=bob):
        state = self.tree.folder({"version": VERSION, "network": "regtest\n"} | entries)
        root = self.tree.folder({STATE: state}).cid
        self.record = ipfs.sign_record(
            signer.secret, ipfs.IpnsRecord(root, sequence, time.time() + seconds)
        )

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            cid = ipns.from_multibase(self.path.rpartition("/")[2])
            body = self.server.record if "/ipns/" in self.path else self.server.tree.blocks.get(cid)
            self.send_response(404 if body is None or "car" in self.headers["Accept"] else 200)
            self.end_headers()
            self.wfile.write(body or b"")

        def log_message(self, *_):
            pass


@pytest.fixture
def stranger():
    with Stranger() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def trust_store(tmp_path):
    return TrustStore(tmp_path, key_of(alice), "regtest")


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "tree.sqlite")


@pytest.fixture
def follow(stranger, store, trust_store):
    """Alice's node visits Bob's."""

    def visit(url=stranger.url, **bounds):
        follower = Follower(key_of(bob), url, None, store, trust_store, FetchLimits(**bounds))
        follower.visit()
        return follower

    return visit


def verdicts_of(table):
    return [one for one in table.venue.order if one.root == table.game.id and one.verdict.effective]


def finished(desk, players=(alice, bob), **terms):
    """The files of a history object that both have signed."""
    table, blocks = desk.table(players, **terms), {}
    table.moves(X_WINS)
    root = archive.put_game(blocks, Replayed(table.game, verdicts_of(table)))
    game = History.of(evidence := car.header(root) + car.body(blocks))
    signed = (sign_history(one.secret, game.digest) for one in players)
    files = dict(zip(["signature-0", "signature-1"], signed, strict=True))
    return files | {"game.car": evidence, game.record_name: game.record}


def opinion(person, trust=1, rating=1600):
    key, estimate = key_of(person).hex(), {"chess": {"R": rating, "RD": 50}}
    fields = {"stated-trust": trust, "estimated-rating": estimate, "timestamp": None}
    return {key: json.dumps(fields | {"player-public-key": key})}


def test_bad_entries_are_named_and_skipped_and_the_good_ones_count(
    stranger, follow, desk, store, trust_store
):
    tree, good, other = stranger.tree, finished(desk), finished(desk)
    table = desk.table()
    table.moves(X_WINS[:3])
    made = verdicts_of(table)
    bomb = tree.file("x")
    for _ in range(40):
        bomb = tree._node([(b"", bomb), (b"", bomb)], ipfs.PbUnixFs(type=2).SerializeToString())
    unsigned = {name: one for name, one in other.items() if name != "signature-0"}
    bad = {
        "another result": other | {"record.json": other["record.json"].replace(b"/0/", b"/1/")},
        "another's signature": other | {"signature-1": good["signature-1"]},
        "another's game": finished(desk, (alice, carol)),
        "forgeable": finished(desk, auth=None),
        "another's messages": other | {"game.car": good["game.car"]},
        "damaged": other | {"game.car": other["game.car"][:-9]},
        "one signature": unsigned,
        "unfolding": other | {"game.car": bomb},
        "\x1b[2J": {},
    }
    listed = {name: tree.folder(files) for name, files in (bad | {"good": good}).items()}
    current = {
        "good": put_commits(tree, made),
        "a move left out": put_commits(tree, [*made[:2], made[3]]),
        "a file": tree.file("x"),
        "no link": DagLink(b"junk", 0),
    }
    players = opinion(carol) | opinion(alice, trust=2) | opinion(bob, rating=float("nan"))
    stranger.publish(
        {
            "archive": tree.folder({key_of(bob).hex(): tree.folder(listed)}),
            "current-games": tree.folder(current),
            "challenges": tree.folder({"a table": put_commits(tree, made[:1])}),
            "players": tree.folder(players | {"../x": "[" * 5000}),
            "identity.asc": "alone",
        }
    )
    skipped = follow().skipped
    assert len(skipped) == len(bad) + 3 + 1 + 3 + 1, skipped
    assert not any("/good" in one or "\x1b" in one for one in skipped)
    assert set(store.notes(SIGNATURES).values()) == {good["signature-0"], good["signature-1"]}
    assert [*trust_store.statement(key_of(bob).hex()).opinions] == [key_of(carol).hex()]


def test_an_old_record_never_replaces_a_newer_one_and_a_bad_one_replaces_none(
    stranger, follow, trust_store
):
    def publish(trust, **how):
        entries = {"players": stranger.tree.folder(opinion(carol, trust))} | how.pop("more", {})
        stranger.publish(entries, **how)

    publish(0.25, sequence=5)
    follow()
    for how, cause in [
        ({"sequence": 4}, "older than one that was seen"),
        ({"sequence": 6, "seconds": -1}, "has expired"),
        ({"sequence": 6, "signer": carol}, "signature is not the player's"),
        ({"sequence": 6, "more": {"network": "main\n"}}, "network is not regtest"),
    ]:
        publish(1, **how)
        with pytest.raises(BadRecord, match=cause):
            follow()
    for stranger.record in (b"\xff" * 100, b"x" * 20_000):
        with pytest.raises(BadRecord, match="record is no good"):
            follow()

    def trust():
        return trust_store.statement(key_of(bob).hex()).opinions[key_of(carol).hex()].trust

    publish(0.5, sequence=7)
    cid = DagBuilder().file(*opinion(carol, 0.5).values()).cid
    honest, stranger.tree.blocks[cid] = stranger.tree.blocks[cid], b"altered"
    follower = follow()
    assert "does not match its hash" in follower.skipped[0] and trust() == 0.25
    stranger.tree.blocks[cid] = honest
    follower.visit()
    assert (follower.skipped, trust()) == ([], 0.5)


def test_a_withheld_block_keeps_only_its_own_opinion_and_the_identity(
    stranger, follow, trust_store
):
    own, tree = key_of(bob).hex(), stranger.tree
    stranger.publish({"players": tree.folder(opinion(carol) | opinion(alice))})
    follow()
    trust_store.keep(own, replace(trust_store.statement(own), gpg="ab" * 20, keys=[own]))
    files = dict.fromkeys(identity.FILES, "withheld")
    stranger.publish({"players": tree.folder(newer := opinion(alice, 0.5))} | files, sequence=2)
    for content in ("withheld", *newer.values()):
        del tree.blocks[DagBuilder().file(content).cid]
    assert len(follow().skipped) == 2
    kept = trust_store.statement(own)
    assert ([*kept.opinions], kept.keys) == ([key_of(alice).hex()], [own])


def test_a_game_that_only_names_us_leaves_nothing_in_our_files(stranger, follow, desk, store):
    table, blocks = desk.table((bob, alice)), {}
    table.send("CCD", bob)
    root = archive.put_game(blocks, Replayed(table.game, verdicts_of(table)))
    game = History.of(evidence := car.header(root) + car.body(blocks))
    files = {"game.car": evidence, game.record_name: game.record}
    files["signature-0"] = sign_history(bob.secret, game.digest)
    stranger.publish({"finished-games": stranger.tree.folder({"x": stranger.tree.folder(files)})})
    assert (follow().skipped, store.notes(SIGNATURES)) == ([], {})


def test_a_visit_is_bounded_in_size_depth_and_time(stranger, follow, desk, monkeypatch):
    table = desk.table()
    table.moves(X_WINS[:4])
    head = put_commits(stranger.tree, verdicts_of(table))
    stranger.publish({"current-games": stranger.tree.folder({"deep": head})})
    with pytest.raises(FetchAborted, match="its 3,000 bytes"):
        follow(size=3000)
    monkeypatch.setattr(formats, "MAX_MESSAGES", 4)
    assert follow().skipped == ["current-games/deep: it is more than 4 commits deep"]

    def drip(listener):
        with listener.accept()[0] as client, pytest.raises(OSError):
            client.sendall(b"HTTP/1.1 200 OK\r\nX: ")
            for _ in range(2000):
                client.sendall(b"x")
                time.sleep(0.05)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        (server := threading.Thread(target=drip, args=[listener])).start()
        with pytest.raises(FetchAborted, match="its 1 seconds"):
            follow(f"http://127.0.0.1:{listener.getsockname()[1]}", seconds=1)
        server.join()


def test_a_records_signature_is_no_messages_or_spends_nor_the_reverse():
    root = DagBuilder().file("").cid
    entry = ipfs.PbIpns.FromString(ipfs.sign_record(alice.secret, ipfs.IpnsRecord(root, 0, 0)))
    signed = b"ipns-signature:" + entry.data
    assert signatures.verifies(key_of(alice), entry.signature, signed)
    # A spend signs 32 bytes, and so does each message but those that sign their own data.
    for (protocol, type), layout in LAYOUTS.items():
        if not {"previous", "label"} & {field.name for field in layout.fields}:
            with pytest.raises(Malformed):
                encode(Message(protocol, type, data=signed, key=key_of(alice)))

    short = entry.data.replace(b"\x78\xff" + b" " * 255, b"\x60")
    lfg = signatures.sign(
        Message(Protocol.LOBBY, Type.LFG, data=b"ipns-signature:" + short), alice.secret
    )
    forged = ipfs.PbIpns(signature=lfg.signature, data=short).SerializeToString()
    with pytest.raises(BadRecord, match="could be a message's"):
        ipfs.read_record(key_of(alice), forged)
    digest = bytes(range(32))
    ecdsa = alice.secret.sign(digest, hasher=None).hex().encode() + b"\n"
    schnorr = bytes.fromhex(sign_history(alice.secret, digest).decode())
    assert not verifies_history(key_of(alice), ecdsa, digest)
    assert not signatures._verifies_digest(key_of(alice), schnorr, digest)


def test_a_list_of_nodes_holds_only_under_a_valid_key_of_its_identity(keyring):
    fingerprint, _ = new_identity("bob@example.org"), new_identity("eve@example.org")
    files = identity.make("bob@example.org", [key_of(bob)], {})
    assert identity.check(files) == (fingerprint, [key_of(bob)])
    assert identity.make(fingerprint, [key_of(bob)], files) == files
    eves = identity.make("eve@example.org", [key_of(bob)], {})
    revocation = Path(keyring, "openpgp-revocs.d", f"{fingerprint.upper()}.rev")
    revocation.write_text(revocation.read_text().replace(":-----BEGIN", "-----BEGIN"))
    gpg("--import", revocation)
    for change in [
        {"my-nodes.txt": f"{ipns.name_of(key_of(carol))}\n".encode()},
        {"my-nodes.sig": eves["my-nodes.sig"]},
        {"identity.asc": b"junk"},
        {"identity.asc": gpg("--armor", "--export", fingerprint)},
    ]:
        with pytest.raises(BadRecord, match="not signed by a valid key"):
            identity.check(files | change)

"""IPGS nodes as programs, against real Helia and real gpg."""

import json
import socket
import subprocess
import time
from types import SimpleNamespace

import httpx
import pytest
from sgfmill import sgf

from gateways.ipgs import ipfs, publisher
from gateways.ipgs.store import Store
from indexer.records import car
from indexer.records.replay import BadRecord
from regtest.process import free_port
from tests.gateways.ipgs import STATE, helia, new_identity, published
from tests.support.services import eventually, program, succeeds
from tests.support.wallets import start, wallet
from wallet import Challenge, Lobby
from wallet.trust import ipns
from wallet.trust.store import TrustStore, state_trust


def trust(who, whom, coefficient):
    state_trust(who.folder, who.key.public.hex(), whom.key.public.hex(), coefficient)


@pytest.fixture
def played(pair, chain, api):
    """Ann has beaten Ben at ranked Go, and they are in a game of chess."""
    ann, ben = pair
    go = start(pair, "go", ranked=True)
    ann.move(go, "E5")
    ben.move(go, "C3")
    ben.resign(go)
    ann.accept(go)
    ann.move(start(pair, "chess"), "e4")
    chain.confirm()
    api.reaches(chain)
    return go


def test_helia_resolves_the_name_and_reads_the_tree_from_the_gateway_and_from_an_export(
    played, pair, gateway, wallet_of, keyring, tmp_path
):
    ann, ben = pair
    fingerprint, key = new_identity("ann@example.org"), ann.key.public
    Lobby(ann).seek(Challenge("go", options={"komi": 5}, comment="anyone?"))
    # A table of 300 kB makes a file of several blocks.
    long = start(pair, "tic-tac-toe", filler="x" * 150_000)
    ann.resign(long)
    wallet_of("phone", coins=1)
    stranger = ben.new_game("chess", [ben.key.public, key]).game_id
    options = "--as", "ann", "--gpg", "ann@example.org", "--node", "phone"
    node = gateway("ipgs", *options, "--export", tmp_path / "out")
    eventually(lambda: list((tmp_path / "out").glob("*.ipns-record")))
    name, files = helia(key, f"http://127.0.0.1:{node.port}")
    assert f"/ipns/{name}\n" in node.log and f"profile --gpg {fingerprint}" in node.log
    assert helia(key, tmp_path / "out") == (name, files)

    def under(folder, suffix):
        return [v for p, v in files.items() if p.startswith(folder) and p.endswith(suffix)]

    [record] = map(sgf.Sgf_game.from_bytes, under("finished-games/", "record.sgf"))
    assert (record.get_winner(), record.root.get("GN"), record.get_size()) == ("b", played, 19)
    assert [one.get_move() for one in record.main_sequence_iter()][1:] == [
        ("b", (4, 4)),
        ("w", (2, 2)),
    ]
    assert max(map(len, under("finished-games/", "game.car"))) > ipfs.CHUNK
    [offer] = map(json.loads, under("challenges/", "/data"))
    assert (offer["game"], offer["komi"], offer["comments"]) == ("go", 5, "anyone?")
    assert b"e2e4" in under("current-games/", "/data") and stranger not in str([*files])
    assert json.loads(files[f"players/{ben.key.public.hex()}"])["trust-coefficient"] == 0
    assert files["version"] and files["last-updated"].endswith(b"Z\n")

    assert (
        name in files["my-nodes.txt"].decode().split() and files["my-nodes.txt"].count(b"\n") == 2
    )
    for one in ("identity.asc", "my-nodes.txt", "my-nodes.sig"):
        (tmp_path / one).write_bytes(files[one])
    subprocess.run([program("gpg"), "--dearmor", "identity.asc"], cwd=tmp_path, check=True)
    gpgv = [program("gpgv"), "--keyring", "./identity.asc.gpg", "my-nodes.sig", "my-nodes.txt"]
    assert b"Good signature" in subprocess.run(gpgv, cwd=tmp_path, capture_output=True).stderr


def test_two_nodes_follow_each_other_and_end_with_the_same_history_object(
    played, pair, gateway, wallet_of, keyring, treasury
):
    ann, ben, phone, spare = *pair, wallet_of("phone", coins=1), wallet_of("spare", coins=0)
    fingerprint = new_identity("ben@example.org")
    ben.profile(gpg=fingerprint)
    phone.profile(gpg=fingerprint)
    (impostor := wallet_of("impostor", coins=1)).profile(gpg=fingerprint)
    trust(ben, ann, 1)
    trust(ben, treasury, 0.8)
    trust(ann, ben, 0.5)
    port, often = free_port(), ("--every", 0.2)
    first = gateway("ipgs", "--as", "ann", "--follow", f"ben@127.0.0.1:{port}", *often)
    own = "--gpg", fingerprint, "--node", "phone", "--node", "spare"
    following = "--follow", f"{ipns.name_of(ann.key.public)}@http://127.0.0.1:{first.port}"
    second = gateway("ipgs", "--as", "ben", *following, *own, *often, port=port)

    def archived(node, owner):
        lists = [published(node, owner.key.public, f"archive/{p.key.public.hex()}") for p in pair]
        return lists[0] == lists[1] and lists[0].split()

    [cid] = eventually(lambda: archived(first, ann))
    assert eventually(lambda: archived(second, ben)) == [cid]
    entries = published(first, ann.key.public, f"archive/{ann.key.public.hex()}/{cid}").split()
    assert entries == ["game.car", "record.sgf", "signature-0", "signature-1"]
    assert published(first, ann.key.public, "finished-games") == ""

    eventually(lambda: published(first, ann.key.public, f"players/{phone.key.public.hex()}"))
    found = {one["player-public-key"]: one for one in wallet("ann", "ratings")["items"]}
    his, hers = found[ben.key.public.hex()], found[ann.key.public.hex()]
    assert sorted(one["trust-coefficient"] for one in found.values()) == [0.2, 0.5, 0.5, 1]
    assert found[phone.key.public.hex()]["identity"] == his["identity"] == fingerprint
    assert not {spare.key.public.hex(), impostor.key.public.hex()} & found.keys()
    ratings = [
        his[f"{kind}-rating"]["go"]["R"] for kind in ("claimed", "final-adjusted", "estimated")
    ]
    assert ratings == [1337.69, 1398.55, 1418.84]
    assert hers["ratings-by-others"][ben.key.public.hex()]["go"]["R"] == 1662.31
    assert "skipped in" not in first.log + second.log


def test_the_standard_interfaces_while_the_index_is_down(
    played, pair, gateway, mistake, monkeypatch, tmp_path, stack
):
    key = pair[0].key.public
    name = succeeds("gateway", "ipgs", "--as", "ann", "--once").strip()
    assert "takes PLAYER@URL" in mistake("ipgs", "--as", "ann", "--follow", "ben")
    assert "is for ipgs" in mistake("nostr", "--once")
    monkeypatch.setenv("GAMECHAIN_API_URL", f"http://127.0.0.1:{free_port()}")
    # A followed server that never answers must not hold up the stop at the end.
    silent = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    node = gateway("ipgs", "--as", "ann", "--follow", f"ben@127.0.0.1:{silent}")
    [game] = published(node, key, "finished-games").split()
    assert game.endswith(played) and eventually(lambda: "can't update the tree" in node.log)

    with httpx.Client(base_url=f"http://127.0.0.1:{node.port}", trust_env=False) as http:
        record = http.get(f"/routing/v1{name}")
        by_peer_id = http.get(f"/ipns/{ipns.peer_id(key)}", headers={"Accept": ipfs.RECORD_TYPE})
        assert (record.headers["content-type"], record.content) == (
            ipfs.RECORD_TYPE,
            by_peer_id.content,
        )
        root = car.name(ipfs.read_record(key, record.content).root)
        path = f"/ipfs/{root}/{STATE}/finished-games/{game}"

        def blocks(scope):
            data = http.get(path, params={"format": "car", "dag-scope": scope}).content
            return [ipfs.matches(cid, block) for cid, block in car.raw_blocks(data)]

        assert (blocks("block"), blocks("entity"), blocks("all")) == ([1] * 4, [1] * 4, [1] * 7)
        raw = http.get(path, params={"format": "raw"}, headers={"Origin": "http://127.0.0.1"})
        assert raw.headers["access-control-allow-origin"] == "*"
        assert http.head(f"{path}?format=raw").headers["etag"] == raw.headers["etag"]
        unchanged = http.get(f"{path}?format=raw", headers={"If-None-Match": raw.headers["etag"]})
        absent = car.name(ipfs.DagBuilder().file("absent").cid)
        assert unchanged.status_code == 304
        assert http.get(f"/routing/v1/providers/{absent}").json() == {"Providers": []}
        for target, status in [
            ("/ipfs/bafkqaaa?format=raw", 200),
            (f"/ipfs/{absent}?format=car", 404),
            (f"{path}/game.car/inside", 404),
            (f"/ipns/{ipns.name_of(pair[1].key.public)}", 404),
            (f"{path}?format=tar", 400),
            ("/ipfs/%00%ff", 400),
            ("/ipfs/", 400),
        ]:
            assert http.get(target).status_code == status, target
        (tmp_path / "game.car").write_bytes(http.get(f"{path}/game.car").content)
    assert " holds: " in succeeds("wallet", "verify", tmp_path / "game.car", "--offline")


def test_a_settled_game_outlives_the_index_old_blocks_go_and_the_record_is_renewed(
    played, pair, chain, api, tmp_path, monkeypatch
):
    ann, store = pair[0], Store(tmp_path / "tree.sqlite")
    trust_store = TrustStore(ann.folder, ann.key.public, "regtest")
    node = publisher.Publisher(ann.key, ann.index, store, trust_store, {})

    def games(folder):
        state = ipfs.read_folder(store.block, node.record.root)[STATE]
        listed = ipfs.read_folder(store.block, ipfs.read_folder(store.block, state)[folder])
        return [name[-64:] for name in listed]

    chain.confirm(5)
    api.reaches(chain)
    eventually(lambda: api.get("/v1/status")["synced"])
    assert node.update() and not node.update() and not node.renew()
    first = node.record
    assert len(games("current-games")) == 1

    monkeypatch.setattr(publisher, "_SWEEP_SECONDS", 0)
    monkeypatch.setattr(ann.index, "each", lambda *_, **__: [])
    assert node.update()
    assert (games("finished-games"), games("current-games")) == ([played], [])
    assert store.block(first.root), "someone may still be fetching the tree before"
    trust(*pair, 1)
    assert node.update()
    with pytest.raises(BadRecord):
        store.block(first.root)
    assert b"".join(node.archive()).count(b"FF[4]") == 2

    before, later = node.record, time.time() + 16 * 86400
    monkeypatch.setattr(publisher, "time", SimpleNamespace(time=lambda: later))
    assert node.renew() and node.record.root == before.root
    assert node.record.sequence > before.sequence and node.record.expires > before.expires

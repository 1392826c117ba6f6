import json
import random
from types import SimpleNamespace

import pytest

from indexer.errors import GameChainError
from indexer.protocol import merkle
from indexer.records import archive, proof
from indexer.records.replay import BadRecord, read_envelope
from tests.support.data import VECTOR_BLOCKS, VECTORS
from tests.support.services import fails, succeeds
from tests.support.spec import Tx, alice, bob, stranger
from tests.support.table import X_WINS
from wallet import cli
from wallet.terminal import verify


@pytest.fixture
def won(chain, sync):
    """Mined out of order, among other transactions, with a cheat that leaves no mark."""
    table = chain.table(how={"hold": True})
    moves, others = table.moves(X_WINS), [chain.pay(stranger, [], hold=True) for _ in range(3)]
    chain.mine(moves[1], others[0], table.stt, table.move(bob, "junk", to=table.stt))
    chain.mine()
    chain.mine(*others[1:], *moves[2:], moves[0])
    sync()
    return table


def download(api, table, folder):
    path = folder / "proof.json"
    path.write_bytes(api.request(f"/v1/games/{table.id}/proof").content)
    return path


def test_a_proof_is_checked_with_no_network_and_says_what_it_cannot_show(won, api, tmp_path):
    assert succeeds("wallet", "verify", download(api, won, tmp_path)) == (
        f"tic-tac-toe {won.id}\n{alice.hex[:12]} vs {bob.hex[:12]}\n\n"
        "  A B C\n1 X X X\n2 O O .\n3 . . .\n\n"
        "Moves (5): A1 A2 B1 B2 C1\n"
        f"{alice.hex[:12]} wins (rules). Still to sign the result: {bob.hex[:12]}.\n\n"
        "The proof holds: 6 messages, in a run of 3 regtest blocks worth about 6 hashes.\n"
        "Whether the blocks are on the best chain is not checked: no node was asked.\n"
        "The Merkle branches' depth is not checked: only a node that has had the blocks can tell "
        "it. None of them leads through a 64-byte transaction.\n"
        "No block was scanned for messages that are left out, such as a competing reply that was "
        "mined first: no node is set.\n"
    )


def test_with_a_node_the_blocks_must_be_on_the_best_chain(won, chain, api, env, tmp_path):
    path = download(api, won, tmp_path)
    chain.confirm(2)
    found = json.loads(succeeds("wallet", "verify", path, "--json"))
    assert (found["confirmations"], found["result"]["winner"]) == (3, 0)
    assert (found["depth_checked"], len(found["limits"])) == (True, 1)
    found = json.loads(succeeds("wallet", "verify", path, "--json", "--offline"))
    assert not found["depth_checked"] and "depth is not checked" in found["limits"][1]
    chain.reorg(3)
    assert "is not on the node's best chain" in fails("wallet", "verify", path)
    assert "The proof holds" in succeeds("wallet", "verify", path, "--offline")
    chain.local.stop()
    assert "--offline checks the proof without a node" in fails("wallet", "verify", path)
    assert "The proof holds" in succeeds("wallet", "verify", path, "--offline")


def test_every_altered_byte_fails_it(won, api):
    data, dice = api.request(f"/v1/games/{won.id}/proof").content, random.Random(6)
    assert proof.check(data).replayed.game.standing == "claimed/0/rules"
    for at in range(len(data)):
        other = dice.choice(bytes(set(b"0123456789abcdef") - {data[at]}))
        with pytest.raises(BadRecord):
            proof.check(data[:at] + bytes([other]) + data[at + 1 :])


def test_each_kind_of_damage_has_its_cause(won, api):
    def flipped(text, at):
        return text[:at] + f"{int(text[at], 16) ^ 1:x}" + text[at + 1 :]

    good = api.get(f"/v1/games/{won.id}/proof")
    headers, txs = good["headers"], good["transactions"]
    for change, cause in [
        ({"network": "main"}, "header 0 has a target that main does not allow"),
        ({"headers": [headers[0], *headers[2:]]}, "header 1 does not follow"),
        (
            {"headers": [headers[0][:144] + "ffff001d" + headers[0][152:]]},
            "lacks its proof of work",
        ),
        ({"headers": headers[:-1]}, "names a block that is not there"),
        ({"transactions": [txs[0] | {"hex": flipped(txs[0]["hex"], 20)}]}, "Merkle branch leads"),
        ({"transactions": [txs[0] | {"hex": "00"}]}, "not a whole transaction"),
        ({"transactions": txs[:-1]}, "refers to one that is missing"),
        ({"transactions": txs[:-2] + txs[-1:]}, "its standing is not what its evidence gives"),
        ({"transactions": txs[::-1]}, "not in chain order"),
        ({"transactions": []}, "not those of one game"),
        ({"transactions": [7]}, "not of its type"),
        ({"standing": "claimed/1/rules"}, "which is claimed/0/rules"),
        ({"version": 2}, "upgrade it"),
    ]:
        with pytest.raises(BadRecord, match=cause):
            proof.check(json.dumps(good | change).encode())


def test_a_mined_forgery_fails_on_its_signature_or_binding(chain, sync, api):
    honest, table = chain.table(auth=None, how={"hold": True}), chain.table(how={"hold": True})
    forged = table.move(alice, X_WINS[0], payer=stranger)
    chain.mine(table.stt, honest.stt, forged)
    sync()
    record = api.get(f"/v1/games/{table.id}/proof")
    # The block is the coinbase and these three, so the forgery's branch is known from theirs.
    [stt], [other] = record["transactions"], api.get(f"/v1/games/{honest.id}/proof")["transactions"]
    branch = [honest.id, other["branch"][1]]
    record["transactions"].append(stt | {"hex": forged.hex, "index": 3, "branch": branch})
    with pytest.raises(BadRecord, match="is rejected: the signer must also sign"):
        proof.check(json.dumps(record).encode())


def test_a_timeout_and_a_forfeit_are_proved(chain, sync, api):
    timed = chain.table(time_control={"type": "fixed", "seconds-per-move": 600})
    timed.moves(X_WINS[:2])
    forfeited = chain.table(max_illegal_moves=1)
    forfeited.move(alice, "junk")
    chain.confirm()
    chain.pass_time(601)
    timed.send("WIN", bob)
    chain.confirm()
    sync()
    records = [api.get(f"/v1/games/{table.id}/proof") for table in (timed, forfeited)]
    standings = [proof.check(json.dumps(one).encode()).replayed.game.standing for one in records]
    assert standings == ["claimed/1/timeout", "finished/1/forfeit"]
    cut = records[0] | {"headers": records[0]["headers"][1:]}
    cut["transactions"] = [one | {"block": one["block"] - 1} for one in cut["transactions"]]
    with pytest.raises(BadRecord, match="the headers that give its time are missing"):
        proof.check(json.dumps(cut).encode())


def test_an_unmined_game_has_no_proof(chain, sync, api):
    table = chain.table()
    sync()
    assert api.request(f"/v1/games/{table.id}/proof").status_code == 409


def test_the_original_clients_games_are_proved_and_marked(node, sync, api, tmp_path):
    node.rpc.batch("submitblock", ([block] for block in VECTOR_BLOCKS))
    sync()
    for game in VECTORS["games"]:
        data = api.request(f"/v1/games/{game['id']}/proof").content
        assert proof.check(data).replayed.game.status == game["status"]
    (tmp_path / "proof").write_bytes(data)
    assert "Forgeable" in succeeds("wallet", "verify", tmp_path / "proof")


def test_a_proof_of_another_network_fails_with_a_node(won, api, env, tmp_path, monkeypatch):
    """No test can mine for a public network, so the node is the one that differs."""
    path = download(api, won, tmp_path)
    monkeypatch.setattr(verify, "chain_info", lambda _: SimpleNamespace(network="signet"))
    with pytest.raises(GameChainError, match="it is of regtest, and the node is on signet"):
        cli.app(["verify", str(path)], standalone_mode=False)


def test_a_transaction_of_64_bytes_is_refused(won, api):
    good = api.get(f"/v1/games/{won.id}/proof")
    raw = "01000000" + "01" + "00" * 41 + "01" + "00" * 8 + "046a020103" + "00000000"
    with pytest.raises(BadRecord, match="is 64 bytes long"):
        proof.check(
            json.dumps(good | {"transactions": [good["transactions"][0] | {"hex": raw}]}).encode()
        )


def test_a_branch_through_a_mined_64_byte_transaction_is_refused(
    chain, sync, api, env, tmp_path, monkeypatch
):
    table, free = chain.table(how={"hold": True}), chain.pay(stranger, [b"\x51"], hold=True)
    coin = bytes.fromhex(free.id)[::-1].hex() + "01000000"
    small = Tx(bytes.fromhex(f"0100000001{coin}00ffffffff01{'00' * 8}045151515100000000"))
    chain.mine(free, table.stt, small)
    sync()
    record = api.get(f"/v1/games/{table.id}/proof")
    [stt], left, right = record["transactions"], small.raw[:32][::-1], small.raw[32:][::-1]
    assert (len(small.raw), stt["branch"][0]) == (64, small.id)
    branch = [left.hex(), table.id, stt["branch"][1]]
    record |= {"game_id": right.hex(), "transactions": [stt | {"index": 7, "branch": branch}]}
    (path := tmp_path / "forged.json").write_text(json.dumps(record))

    def ground(*args):
        """In place of the 2**70 hashes that make a message's id half of a transaction."""
        envelope = read_envelope(*args)
        envelope.txid = right
        return envelope

    monkeypatch.setattr(proof, "read_envelope", ground)
    with pytest.raises(GameChainError, match="block of 4 transactions has no Merkle branch of"):
        cli.app(["verify", str(path)], standalone_mode=False)
    with pytest.raises(GameChainError, match="may be a transaction of 64 bytes"):
        cli.app(["verify", str(path), "--offline"], standalone_mode=False)
    with pytest.raises(BadRecord, match="may be a transaction of 64 bytes"):
        proof.check(path.read_bytes(), lambda blocks: [0])
    # Nothing else is wrong with it: in a block of 8, those bytes would be two hashes.
    assert proof.check(path.read_bytes(), lambda blocks: [8]).depth_checked


@pytest.mark.parametrize("size", range(1, 10))
def test_the_depth_of_a_tree_follows_from_its_size(size):
    _, [branch] = merkle.root_and_parts([bytes([n]) * 32 for n in range(size)], [size - 1])
    assert merkle.depth_of(size) == len(branch) // 32


def test_a_forfeit_by_evidence_and_three_blocks_are_proved_and_archived(chain, sync, api):
    control = {"type": "fixed", "seconds-per-move": 600}
    exposed, mined, timed = (chain.table(rules_edition=2, time_control=control) for _ in range(3))
    for table in (exposed, mined, timed):
        table.moves(X_WINS[:2])
    chain.confirm()
    exposed.send("EVD", bob, "junk", to=exposed.head)
    exposed.expose(bob, exposed.move(alice, "-X-|---|---", to=exposed.stt, hold=True))
    mined.move(alice, "-X-|---|---", to=mined.stt)
    chain.pass_time(601)
    timed.send("WIN", bob)
    chain.confirm()
    sync()
    for table, result in [(exposed, "forfeit"), (mined, "forfeit"), (timed, "timeout")]:
        proven = proof.check(api.request(f"/v1/games/{table.id}/proof").content).replayed
        [archived] = archive.check(api.request(f"/v1/games/{table.id}/archive.car").content).games
        assert proven.game.standing == archived.game.standing
        assert proven.game.standing.endswith(f"/1/{result}")

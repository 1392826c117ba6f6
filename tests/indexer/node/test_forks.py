"""Nodes that have left Bitcoin's chain, and branches that can't be read."""

import json

import pytest

from indexer.doctor import examine
from indexer.errors import GameChainError
from indexer.node.backend import NodeBackend
from indexer.node.rpc import ForeignChain, Node
from indexer.worker.worker import Worker
from regtest.node import LocalNode, bitcoind_command, is_knots
from tests.support.services import Api, command, execute, fails
from tests.support.spec import alice

FOREIGN = "does not follow Bitcoin's chain"


@pytest.fixture
def fork_at():
    if not is_knots(bitcoind_command()):
        pytest.skip("only Bitcoin Knots has the fork")

    def restart(local, height):
        local.stop()
        local.start(f"-testactivationheight=blake2b@{height}", "-blake2b_headline=x")

    return restart


def mine(local, count, script="51"):
    return local.rpc.call("generatetodescriptor", count, f"raw({script})")


def blocks(database):
    return execute(database, "SELECT height, hash FROM blocks ORDER BY height")


def grades(local, database):
    return {name: grade for name, (grade, _) in examine(lambda: local.rpc, lambda: database, None)}


def test_an_index_outlives_its_nodes_upgrade_to_the_fork(
    node, fork_at, sync, database, new_database, env, api
):
    mine(node, 49)
    sync()
    before = blocks(database)
    fork_at(node, 20)
    # With no block of its own yet, then below the index, then above it.
    for count in (0, 5, 40):
        mine(node, count)
        for url in (database, new_database()):
            with pytest.raises(GameChainError, match=FOREIGN):
                sync(url)
        with pytest.raises(ForeignChain):
            NodeBackend(node.rpc).tip()
        assert grades(node, database)["node"] == "FAIL"
    assert fails("indexer", "run") == (
        f"the node at {node.rpc.address} {FOREIGN} (its header 64 has 164 bytes, not 80): "
        "use Bitcoin Core 30 or later"
    )
    assert command("indexer", "doctor").returncode == 1
    status = api.get("/v1/status")
    assert FOREIGN in status["problem"] and not status["synced"]
    assert blocks(database) == before


def test_a_node_that_has_yet_to_reach_its_fork_undoes_nothing(
    node, fork_at, sync, database, tmp_path, stack
):
    mine(node, 30)
    sync()
    before, other = blocks(database), LocalNode(tmp_path / "other")
    stack.callback(other.stop)
    fork_at(other, 20)
    mine(other, 10, "52")
    with pytest.raises(GameChainError, match="BLAKE2b headers from height 20"):
        Worker(other.rpc, database).sync()
    assert (blocks(database), grades(other, database)["network"]) == (before, "FAIL")


def test_a_fork_under_running_programs_stops_each(
    chain, fork_at, sync, database, api, wallet_of, tmp_path
):
    wallet, table = wallet_of("ann"), chain.table()
    chain.confirm()
    fork_at(chain.local, chain.height + 1)
    with (
        Worker(chain.rpc, database).follower() as follower,
        Api(database, relay=chain.rpc) as relay,
    ):
        while not follower.step():
            pass
        assert wallet.account.balance().coins and relay.get("/v1/fee-rate")
        chain.mine()
        move = table.move(alice, "X--|---|---")
        with pytest.raises(ForeignChain):
            follower.step()
        with pytest.raises(ForeignChain), wallet.account.locked():
            wallet.account.prepare_sweep(alice.script)
        payment = chain.pay(alice, [], hold=True)
        refusal = relay.http.post("/v1/transactions", json={"hex": payment.hex})
    assert (refusal.status_code, refusal.json()["detail"]) == (503, f"the relay's node {FOREIGN}")
    assert (chain.mempool, api.has(move)) == ([move.id], False)
    (path := tmp_path / "proof").write_bytes(api.request(f"/v1/games/{table.id}/proof").content)
    assert FOREIGN in fails("wallet", "verify", path)


def results(name, change):
    """For a proxy's `after`."""

    def after(method, body):
        if method != name:
            return body
        replies = json.loads(body)
        for reply in replies if isinstance(replies, list) else [replies]:
            reply["result"] = change(reply["result"])
        return json.dumps(replies).encode()

    return after


@pytest.mark.parametrize(
    "change", [lambda raw: raw + "00", lambda raw: "ff" + raw[2:]], ids=["longer", "other hash"]
)
def test_any_header_that_is_not_bitcoins_is_refused(node, proxy, database, change):
    teller = NodeBackend(client := Node(proxy.url, proxy.cookie))
    teller.tip()
    mine(node, 1)
    proxy.after = results("getblockheader", lambda r: change(r) if isinstance(r, str) else r)
    with pytest.raises(GameChainError, match=FOREIGN):
        Worker(client, database).run()
    for method, *args in [
        ("tip",),
        ("fee_rates",),
        ("scan", alice.script),
        ("look_up", alice.script, []),
        ("in_mempool", []),
        ("vouches", bytes(32), 1),
        ("test", b"x"),
        ("send", b"x"),
        ("send_together", [b"x"]),
    ]:
        with pytest.raises(ForeignChain):
            getattr(teller, method)(*args)
    assert proxy.calls.keys().isdisjoint(["sendrawtransaction", "submitpackage"])


def test_nothing_is_undone_for_a_branch_whose_first_block_is_not_good(node, proxy, sync, database):
    ours = mine(node, 5)
    sync()
    before = blocks(database)
    node.rpc.call("invalidateblock", ours[2])
    theirs = mine(node, 4, "52")

    def block(change):
        return lambda method, body: change(body) if method == "rest" else body

    def withheld(method, body):
        refusal = b'{"error": {"code": -1, "message": "Block not available"}}'
        return refusal if method in ("rest", "getblock") else body

    def pruned(method, body):
        info = results("getblockchaininfo", lambda info: info | {"pruneheight": 5})
        return info(method, withheld(method, body))

    def lowered(header):
        return header | {"height": 3} if isinstance(header, dict) else header

    def unconnected(method, body):
        body = body.replace(theirs[0].encode(), theirs[1].encode())
        return results("getblockheader", lowered)(method, body)

    for proxy.after, cause in [
        (block(lambda raw: raw[:-9]), "damaged block 3"),
        (block(lambda raw: raw[:-1] + b"\1"), "damaged block 3"),
        (block(lambda raw: raw[:80] + b"\0"), "damaged block 3"),
        (withheld, "can't give block 3"),
        (pruned, "has pruned block 3"),
        (unconnected, "block 3 does not connect"),
    ]:
        with pytest.raises(GameChainError, match=cause):
            Worker(Node(proxy.url, proxy.cookie), database).sync()
        assert blocks(database) == before
    sync()
    assert [found.hex() for _, found in blocks(database)[3:]] == theirs
    mine(node, 1)
    proxy.after = results(
        "getblockheader", lambda r: r | {"previousblockhash": ours[0]} if isinstance(r, dict) else r
    )
    with pytest.raises(GameChainError, match="block 7 does not connect"):
        Worker(Node(proxy.url, proxy.cookie), database).sync()


def test_nothing_is_undone_for_a_branch_of_which_the_node_has_only_headers(node, sync, database):
    ours = mine(node, 3)
    sync()
    before = blocks(database)
    node.rpc.call("invalidateblock", ours[1])
    block = node.rpc.call("generateblock", "raw(52)", [], False)["hex"]
    node.rpc.call("submitheader", block[:160])
    with (
        pytest.raises(GameChainError, match="must catch up"),
        Worker(node.rpc, database).follower() as follower,
    ):
        follower.step()
    assert blocks(database) == before

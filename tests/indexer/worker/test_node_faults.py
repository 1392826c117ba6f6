"""The ways in which nodes have broken other indexers."""

import json
import shutil
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from indexer import settings
from indexer.node import rpc
from indexer.node.chain import headers, read_blocks
from indexer.node.rpc import Node, NodeUnavailable
from indexer.worker import follower
from indexer.worker.worker import Worker
from regtest.faucet import Faucet
from regtest.node import LocalNode
from tests.support.proxy import HANG_UP
from tests.support.services import WorkerThread, eventually, fails, succeeds
from tests.support.spec import alice


def problem(api):
    return api.request("/v1/status").json().get("problem") or ""


def test_the_cookie_is_read_again_after_the_node_restarts(chain, worker, api):
    cookie = chain.local.cookie.read_text()
    chain.local.stop()
    eventually(lambda: problem(api))
    assert api.request("/readyz").status_code == 503
    chain.local.start()
    assert chain.local.cookie.read_text() != cookie
    table = chain.table()
    eventually(lambda: api.has(table.stt) and api.request("/readyz").is_success)


def test_a_node_that_is_warming_up_is_waited_for(chain, sync, proxy, database, api):
    sync()
    warming = 500, json.dumps({"error": {"code": -28, "message": "Loading block index"}}).encode()
    with WorkerThread(proxy, database):
        eventually(lambda: api.request("/readyz").is_success)
        proxy.before = lambda method: warming
        eventually(lambda: "Loading block index" in problem(api))
        assert api.request("/readyz").status_code == 503
    answers = iter([warming] * 3)
    proxy.before = lambda method: next(answers, None)
    chain.confirm()
    Worker(Node(proxy.url, proxy.cookie), database).sync()
    assert api.get("/v1/status")["tip"] == chain.tip


def test_a_pruned_block_stops_the_worker_with_the_mend(idle_node, env, api):
    idle_node.start("-prune=1", "-fastprune")
    Faucet(idle_node.rpc, idle_node.folder).mine(900)
    kept_from = idle_node.rpc.call("pruneblockchain", 600) + 1
    assert fails("indexer", "run") == (
        "the node has pruned block 0: use a node that keeps every block, or index into an empty "
        f"database with --start-height {kept_from}"
    )
    succeeds("indexer", "sync", "--start-height", kept_from)
    assert api.get("/v1/status")["height"] == 900
    assert f"starts at height {kept_from}" in fails("indexer", "sync", "--start-height", 899)


def test_a_full_work_queue_is_backed_off_from(idle_node, database, api, monkeypatch):
    idle_node.start("-rpcworkqueue=1", "-rpcthreads=1")
    monkeypatch.setattr(rpc, "_BUSY_SECONDS", 0.03)
    release = threading.Event()

    def hog():
        with Node(idle_node.url, idle_node.cookie) as node:
            while not release.is_set():
                try:
                    node.call("waitfornewblock", 400)
                except NodeUnavailable:
                    continue

    with WorkerThread(idle_node, database), ThreadPoolExecutor(3) as pool:
        eventually(lambda: api.request("/readyz").is_success)
        try:
            for _ in range(3):
                pool.submit(hog)
            eventually(lambda: "too busy" in problem(api))
        finally:
            release.set()
        pool.shutdown()
        eventually(lambda: api.request("/readyz").is_success)


def test_a_connection_that_the_node_closed_while_idle_is_opened_again(idle_node):
    idle_node.start("-rpcservertimeout=1")
    node = idle_node.rpc
    assert node._endpoint._connection.sock.recv(1, socket.MSG_PEEK) == b""
    assert Faucet(node, idle_node.folder).mine() == 1


def test_a_call_whose_answer_is_lost_is_repeated_only_if_that_is_harmless(node, proxy):
    faucet = Faucet(client := Node(proxy.url, proxy.cookie), node.folder)
    lost = ["getblockcount", "generatetoaddress"]
    proxy.after = lambda method, body: lost.remove(method) or HANG_UP if method in lost else body
    assert client.call("getblockcount") == 0
    with pytest.raises(NodeUnavailable):
        faucet.mine()
    assert (lost, node.rpc.call("getblockcount")) == ([], 1)


def test_batches_of_huge_blocks_are_bounded_by_bytes(chain, monkeypatch):
    monkeypatch.setattr("indexer.worker.follower.BATCH_BYTES", 100_000)
    first = chain.height + 1
    table = chain.table(game="other", how={"hold": True})
    for move in table.moves([bytes(60_000)] * 7):
        chain.mine(move)
    found = list(
        follower.prefetched(read_blocks(chain.rpc, headers(chain.rpc, first, chain.height, None)))
    )
    assert (sum(map(len, found)), max(map(len, found))) == (7, 2)


def test_a_node_of_another_network_is_told_in_one_line(chain, sync, env, tmp_path, stack):
    sync()
    other = LocalNode(tmp_path / "other", "signet")
    stack.callback(other.stop)
    other.start(relay=False)
    assert fails("indexer", "run", env=other.env) == (
        f"the database indexes regtest, and the node at {other.rpc.address} is on signet: "
        "use a node of that network, or an empty database"
    )
    assert "for regtest alone" in fails("regtest", "mine", env=other.env)


@pytest.mark.parametrize("damage", [lambda b: b[:-9], lambda b: b"\0" + b[1:-1] + b"\1" * 2])
def test_a_damaged_block_is_fetched_again(chain, sync, proxy, database, api, damage):
    sync()
    table = chain.table()
    chain.confirm()
    proxy.after = lambda method, body: damage(body) if method == "rest" else body
    with WorkerThread(proxy, database):
        eventually(lambda: "damaged block" in problem(api))
        proxy.after = lambda method, body: body
        eventually(lambda: api.has(table.stt))


def test_a_node_without_rest_is_read_by_rpc(chain, sync, api):
    table = chain.table()
    chain.confirm()
    chain.local.stop()
    chain.local.start("-rest=0")
    sync()
    assert api.game(table)["confirmations"] == 1


@pytest.mark.parametrize("headers_first", [False, True])
def test_a_node_that_syncs_from_nothing_does_not_wipe_the_index(chain, worker, api, headers_first):
    chain.table().move(alice, "X--|---|---")
    chain.confirm(3)
    api.reaches(chain)
    before, node = api.everything(), chain.rpc
    raw = [node.call("getblock", node.call("getblockhash", h + 1), 0) for h in range(chain.height)]
    chain.local.stop()
    shutil.rmtree(chain.local.folder / "node")
    chain.local.start()
    if headers_first:
        node.batch("submitheader", ([block[:160]] for block in raw))
    for reached in (0, 60, len(raw) - 1):
        node.batch("submitblock", ([block] for block in raw[:reached]))
        eventually(lambda reached=reached: f"the node is at height {reached} " in problem(api))
        assert api.everything() == before
    node.call("submitblock", raw[-1])
    eventually(lambda: api.request("/readyz").is_success)


def test_headers_that_arrive_during_a_look_are_no_reorg(chain, sync, proxy, database, api):
    chain.table()
    chain.confirm(3)
    sync()
    before, node = api.everything(), chain.rpc
    raw = [node.call("getblock", node.call("getblockhash", h + 1), 0) for h in range(chain.height)]
    chain.local.stop()
    shutil.rmtree(chain.local.folder / "node")
    chain.local.start()

    def headers_arrive(method):
        if method == "getchaintips":
            node.batch("submitheader", ([block[:160]] for block in raw))

    proxy.before = headers_arrive
    with WorkerThread(proxy, database):
        eventually(lambda: "the node is" in problem(api))
    assert node.call("getblockchaininfo")["headers"] == len(raw)
    assert api.everything() == before


@pytest.mark.parametrize("flag", ["-reindex", "-reindex-chainstate"])
def test_a_reindexing_node_does_not_wipe_the_index(chain, worker, api, caplog, flag):
    chain.table()
    chain.confirm(1500)
    api.reaches(chain)
    before = api.everything()
    chain.local.stop()
    eventually(lambda: problem(api))
    chain.local.start(flag)
    eventually(lambda: api.request("/readyz").is_success)
    assert api.everything() == before
    assert "reorg" not in caplog.text


def test_mistakes_in_reaching_the_node_are_told_without_the_password(node, env):
    def told(url, **more):
        line = fails("indexer", "sync", env={settings.RPC_URL: url, **more})
        assert "hunter" not in line
        return line

    assert "refused the login" in told(f"http://me:hunter2@{node.rpc.address}")
    assert "percent-encoded" in told(f"http://me:hunter/2@{node.rpc.address}")
    assert "needs a login" in told(node.url, GAMECHAIN_RPC_COOKIE="")
    assert "can't read the node's cookie" in told(node.url, GAMECHAIN_RPC_COOKIE="/nowhere")
    node.stop()
    assert "can't reach the node" in told(f"http://me:hunter2@{node.rpc.address}")


def test_a_login_in_the_url_may_hold_any_character(idle_node):
    idle_node.start("-rpcuser=me", "-rpcpassword=p@ss/w%rd", wait=False)
    node = Node(f"http://me:p%40ss%2Fw%25rd@{idle_node.rpc.address}")

    def answers():
        try:
            idle_node.child.check()
            return node.call("getblockcount") == 0
        except NodeUnavailable:
            return False

    assert eventually(answers)

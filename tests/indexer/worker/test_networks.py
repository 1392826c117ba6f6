"""Nodes of other networks, and nodes that grant few rights."""

import hmac
import re

import pytest

from indexer.errors import GameChainError
from indexer.node import rpc
from indexer.node.rpc import Node, NodeUnavailable
from indexer.worker.worker import Worker
from regtest.node import LocalNode
from tests.support.data import ROOT, example
from tests.support.services import WorkerThread, eventually, execute
from tests.support.spec import alice
from tests.support.whitelist import restrict


@pytest.fixture
def start(tmp_path, stack):
    def start(name, chain, *flags):
        node = LocalNode(tmp_path / name, chain)
        stack.callback(node.stop)
        node.start(*flags, relay=False)
        return node

    return start


def test_a_node_of_another_signet_does_not_erase_the_index(start, database, api):
    # Challenges that need no signature.
    ours, other = (start(code, "signet", f"-signetchallenge={code}") for code in ("51", "52"))
    # To one script, and in one second, the two would mine the same block.
    for node, script in ((ours, "raw(51)"), (other, "raw(52)")):
        node.rpc.call("generatetodescriptor", 1, script, 10**9, timeout=200)
    Worker(ours.rpc, database).sync()
    before = api.everything()
    with pytest.raises(GameChainError, match=r"challenge 51, .* -signetchallenge=52"):
        Worker(other.rpc, database).run()
    # As in an index of the first release.
    execute(database, "UPDATE index_state SET challenge = NULL")
    with pytest.raises(GameChainError, match="indexes another signet"):
        Worker(other.rpc, database).run()
    Worker(ours.rpc, database).sync()
    assert execute(database, "SELECT challenge FROM index_state") == [(b"\x51",)]
    assert api.everything() == before


def test_a_mainnet_node_with_no_peers_is_not_synced(start, database, api):
    node = start("main", "main")
    with WorkerThread(node, database):
        eventually(lambda: "initial block download" in api.request("/readyz").text)
        status = api.get("/v1/status")
        assert (status["height"], status["synced"], status["worker_alive"]) == (0, False, True)
    with pytest.raises(NodeUnavailable, match="check that it has peers"):
        Worker(node.rpc, database).sync()


@pytest.mark.parametrize("without", [[], rpc.OPTIONAL_CALLS], ids=["all", "least"])
def test_the_listed_calls_suffice_for_the_worker(chain, proxy, database, api, without):
    allowed = set(rpc.WORKER_CALLS) - set(without)
    url = restrict(chain.local, allowed, "-rest=0", via=proxy.url)
    sync = Worker(Node(url), database).sync
    table = chain.table()
    chain.confirm(3)
    sync()
    chain.reorg(2)
    sync()
    chain.invalidate(4)
    table.move(alice, "X--|---|---")
    sync()
    assert api.get("/v1/status")["tip"] == chain.tip
    assert set(proxy.calls) - {"rest"} == set(rpc.WORKER_CALLS)
    assert api.moves(table) == ["X--|---|---"]


def test_a_right_that_is_missed_only_later_is_waited_for(chain, database, api):
    url = restrict(chain.local, set(rpc.WORKER_CALLS) - {"getrawtransaction"})
    chain.local.url, own_url = url, chain.local.url
    with WorkerThread(chain.local, database):
        chain.local.url = own_url
        api.reaches(chain)
        table = chain.table()
        eventually(lambda: "forbids getrawtransaction" in api.request("/readyz").text)
        chain.confirm()
        eventually(lambda: api.has(table.stt))


def calls_in(*folders):
    source = "".join(path.read_text() for one in folders for path in ROOT.glob(one))
    return set(re.findall(r'\.(?:call|batch)\(\s*"(\w+)"', source))


def test_the_lists_hold_every_call_in_the_source():
    listed = {*rpc.WORKER_CALLS, *rpc.WALLET_CALLS}
    assert calls_in("indexer/node/*.py", "indexer/worker/*.py") <= listed
    assert calls_in("wallet/**/*.py", "gateways/**/*.py", "api/**/*.py") <= {*rpc.WALLET_CALLS}


def test_a_node_with_the_docs_lines_serves_the_cookie_and_each_login(idle_node):
    (data := idle_node.folder / "node").mkdir(parents=True)
    (data / "bitcoin.conf").write_text(example("docs/nodes.md", "rpcwhitelist"))
    logins = {"worker": rpc.WORKER_CALLS, "wallet": rpc.WALLET_CALLS}
    digest = hmac.new(b"salt", b"word", "sha256").hexdigest()
    idle_node.start(*(f"-rpcauth={name}:salt${digest}" for name in logins))
    calls = {*rpc.WORKER_CALLS, *rpc.WALLET_CALLS, "uptime"}
    assert rpc.forbidden_calls(idle_node.rpc, calls) == []
    for name, allowed in logins.items():
        with Node(idle_node.url.replace("//", f"//{name}:word@")) as node:
            assert calls - set(rpc.forbidden_calls(node, calls)) == set(allowed)

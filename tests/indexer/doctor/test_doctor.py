from indexer import settings
from indexer.doctor import examine
from indexer.node import rpc
from indexer.node.rpc import Node
from regtest.faucet import Faucet
from regtest.node import LocalNode
from tests.support.pooler import Pooler
from tests.support.services import command, eventually, execute
from tests.support.whitelist import restrict

CHECKS = [
    "node",
    "network",
    "relay policy",
    "pruning",
    "RPC rights",
    "database",
    "schema",
    "worker",
]


def troubles(node, database, start_height=None):
    found = dict(examine(lambda: node, lambda: database, start_height))
    assert list(found) == CHECKS
    return {name: f"{grade} {words}" for name, (grade, words) in found.items() if grade != "ok"}


def test_all_is_well(worker, env, api):
    eventually(lambda: api.request("/readyz").is_success)
    done = command("indexer", "doctor")
    assert (done.returncode, done.stderr) == (0, "")
    assert [line[:18].rstrip() for line in done.stdout.splitlines()] == [
        f"ok    {c}" for c in CHECKS
    ]


def test_with_nothing_to_reach_each_line_is_still_there(env, database):
    done = command("indexer", "doctor", env={settings.DATABASE_URL: f"{database}_missing"})
    assert [line.split()[0] for line in done.stdout.splitlines()] == [
        "FAIL",
        "-",
        "-",
        "-",
        "-",
        "FAIL",
        "-",
        "-",
    ]
    assert done.stderr == "gamechain-indexer: these need mending: node, database\n"
    assert done.returncode == 1


def test_a_pruned_node_that_refuses_messages(idle_node, database):
    idle_node.start("-prune=1", "-fastprune", "-datacarrier=0", relay=False)
    Faucet(idle_node.rpc, idle_node.folder).mine(900)
    kept_from = idle_node.rpc.call("pruneblockchain", 600) + 1
    found = troubles(idle_node.rpc, database)
    assert found.keys() == {"relay policy", "pruning", "schema", "worker"}
    assert found["relay policy"].startswith("warn the node refuses messages")
    assert found["pruning"].startswith("FAIL") and f"--start-height {kept_from}" in found["pruning"]
    assert "pruning" not in troubles(idle_node.rpc, database, kept_from)
    assert execute(database, "SELECT * FROM pg_tables WHERE schemaname = 'public'") == []


def test_missing_rights_are_named(node, database):
    url = restrict(node, set(rpc.WORKER_CALLS) - {"getblock", "getchaintips"})
    found = troubles(Node(url), database)["RPC rights"]
    assert found.startswith("FAIL") and "add getblock,getchaintips to -rpcwhitelist" in found
    found = troubles(Node(restrict(node, rpc.WORKER_CALLS)), database)["RPC rights"]
    assert found.startswith("warn") and "sendrawtransaction" in found


def test_another_network_a_pooler_and_a_newer_schema(node, sync, database, tmp_path, stack):
    sync()
    other = LocalNode(tmp_path / "other", "signet")
    stack.callback(other.stop)
    other.start(relay=False)
    found = troubles(other.rpc, stack.enter_context(Pooler(database, tmp_path)).url)
    assert "initial block download" in found["node"]
    assert found["network"].startswith("FAIL the database indexes regtest")
    assert found["database"].startswith("FAIL the database is behind a pooler")
    assert found["worker"] == "warn none is running: start `gamechain-indexer run`"
    assert "schema" not in found
    execute(database, "UPDATE gamechain_version SET version_num = '9999'")
    assert troubles(node.rpc, database)["schema"].startswith("FAIL a newer")

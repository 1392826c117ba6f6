import psutil
import pytest

from indexer.errors import GameChainError
from indexer.node.chain import Header, headers, read_blocks
from indexer.node.rpc import NodeUnavailable
from tests.support import spec
from tests.support.chain import Chain
from tests.support.data import VECTOR_BLOCKS
from tests.support.spec import alice, bob, mallory, stranger
from tests.support.table import X_WINS


def child_processes():
    return [one for one in psutil.Process().children() if "indexer.parallel" in one.cmdline()]


def test_child_processes_change_no_verdict(node, sync, api, afresh, monkeypatch):
    node.rpc.batch("submitblock", ([block] for block in VECTOR_BLOCKS))
    chain = Chain(node)
    chain.stock([alice, bob, mallory, stranger])
    table, loose = chain.table(), chain.table(auth=None, how={"payer": bob, "frame": spec.bare})
    table.move(mallory, X_WINS[0], to=table.stt)
    table.move(alice, X_WINS[0], to=table.stt, payer=stranger)
    table.move(alice, X_WINS[0], to=table.stt, signature=b"junk")
    chain.post(alice, spec.reply("TMT", alice, table.id)[:-3])
    last = table.moves(X_WINS[:4])[-1]
    claim = bob.secret.sign(bytes.fromhex(table.send("WIN", alice, X_WINS[4]).id))
    loose.moves(X_WINS)
    chain.confirm()
    table.send("ACC", bob, to=last, signature=claim)
    chain.confirm()
    without = afresh()
    monkeypatch.setattr("indexer.node.chain.PARALLEL_FROM", 0)
    sync()
    assert api.everything() == without
    assert (api.game(table)["status"], child_processes()) == ("finished", [])


def test_a_child_process_fault_reaches_the_worker(chain, monkeypatch):
    monkeypatch.setattr("indexer.node.chain.PARALLEL_FROM", 0)
    unknown = [*headers(chain.rpc, 0, 1, None), Header(2, "ab" * 32, 0, 1)]
    with pytest.raises(GameChainError, match="can't give block 2"):
        list(read_blocks(chain.rpc, iter(unknown)))
    blocks = read_blocks(chain.rpc, headers(chain.rpc, 0, chain.height, None))
    next(blocks)
    child_processes()[0].kill()
    with pytest.raises(NodeUnavailable, match="has stopped"):
        list(blocks)
    assert child_processes() == []

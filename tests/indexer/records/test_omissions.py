"""Proofs whose every message was mined, and that lie by what they leave out."""

import json

import pytest

from indexer.errors import GameChainError
from indexer.node import chain as node_chain
from indexer.protocol.envelope import open_envelope
from indexer.protocol.merkle import root_and_parts
from indexer.records import archive, car, proof
from indexer.records.replay import replay
from indexer.referee.verdict import Moment
from tests.support import spec
from tests.support.proxy import HANG_UP
from tests.support.services import fails, succeeds
from tests.support.spec import alice, bob, carol
from tests.support.table import X_WINS
from wallet import cli
from wallet.terminal.verify import _heights_to_scan

HELD = {"hold": True}
TIMED = {"rules_edition": 2, "time_control": {"type": "fixed", "seconds-per-move": 600}}
NOT_SCANNED = "No block was scanned for messages that are left out"


class Prover:
    """Mines transactions, and writes a proof of whichever of them it likes."""

    def __init__(self, chain, path):
        self.chain, self.path, self.mined = chain, path, {}

    def mine(self, *txs):
        block = self.chain.rpc.call("getblock", self.chain.mine(*txs), 1)
        txids = [bytes.fromhex(txid) for txid in block["tx"]]
        for index, tx in enumerate(txs, 1):
            envelope = open_envelope(tx.raw, block["height"], index)
            [envelope.branch] = root_and_parts(txids, [index])[1]
            self.mined[tx] = envelope, Moment(block["height"], block["mediantime"])
        return block["height"]

    def replay(self, *txs):
        return replay(self.mined[tx] for tx in self.mined if tx in txs)

    def prove(self, *txs):
        heights, rpc = [self.mined[tx][1].height for tx in txs], self.chain.rpc
        first = min(heights) - 10
        hashes = rpc.batch("getblockhash", ([at] for at in range(first, max(heights) + 1)))
        headers = rpc.batch("getblockheader", ([one, False] for one in hashes))
        body = proof.write("regtest", self.replay(*txs), first, [*map(bytes.fromhex, headers)])
        self.path.write_text(json.dumps(body))
        return self.path


@pytest.fixture
def prover(chain, tmp_path, monkeypatch):
    for name, value in chain.local.env.items():
        monkeypatch.setenv(name, value)
    return Prover(chain, tmp_path / "proof.json")


@pytest.fixture
def verify(capsys):
    """What --json gives. The text must say the same of the scan."""

    def run(path, *flags):
        words = ["verify", str(path), *map(str, flags)]
        cli.app(["--json", *words], standalone_mode=False)
        out, err = capsys.readouterr()
        found = json.loads(out)
        found["said"] = said = found["limits"][-1]
        assert err == ("" if found["omissions_checked"] else f"{said}\n")
        cli.app(words, standalone_mode=False)
        assert capsys.readouterr().out.endswith(f"\n{said}\n")
        return found

    return run


def false_timeout(prover):
    """Alice has won. Returns Bob's proof that she lost on time, its height, and her reply."""
    table = prover.chain.table(how=HELD, **TIMED)
    moves = table.moves(X_WINS)
    start = prover.mine(table.stt, *moves[:4])
    prover.mine(moves[4])
    prover.chain.pass_time(10_000)
    prover.mine(claim := table.send("WIN", bob, to=moves[3]))
    return prover.prove(table.stt, *moves[:4], claim), start, moves[4]


def test_a_false_timeout_fails_or_is_said_to_be_unchecked(prover, chain, verify):
    path, start, reply = false_timeout(prover)
    tip = chain.height
    assert fails("wallet", "verify", path, "--json") == (
        f"{path} does not hold: it leaves out 1 message (first {reply.id}), by a scan of blocks "
        f"0 to {tip}: the game is claimed/0/rules, and not claimed/1/timeout"
    )
    with pytest.raises(GameChainError, match=f"a scan of blocks {start} to {start + 1}: the game"):
        verify(path, "--max-blocks", 2)
    short = verify(path, "--max-blocks", 1)
    assert (short["omissions_checked"], short["scanned"]) == (
        False,
        {"first": start, "last": start},
    )
    assert short["said"].endswith(
        f"Not scanned: blocks {start + 1} to {tip} (over --max-blocks). The proof runs to {tip}, "
        "so the result is not checked: --max-blocks 14 reaches that."
    )
    blocks = {}
    root = archive.put_game(blocks, proof.check(path.read_bytes()).replayed)
    (archived := path.with_suffix(".car")).write_bytes(car.header(root) + car.body(blocks))
    for words, why in [
        ((path, "--offline"), "--offline was given"),
        ((path, "--max-blocks", 0), "--max-blocks is 0"),
        ((archived,), "an archive names no blocks"),
    ]:
        found = verify(*words)
        assert (found["omissions_checked"], found["scanned"], found["left_out"]) == (
            False,
            None,
            None,
        )
        assert found["said"].startswith(NOT_SCANNED) and why in found["said"]


def test_whatever_is_left_out_and_wherever_it_was_mined(prover, chain, verify):
    def refused(cause, *txs):
        with pytest.raises(GameChainError, match=f"it leaves out .*{cause}"):
            verify(prover.prove(*txs), "--max-blocks", 8)

    # A rival first move, mined before the table.
    table = chain.table(how=HELD)
    prover.mine(table.move(alice, "-X-|---|---", to=table.stt))
    prover.mine(table.stt, *(moves := table.moves(X_WINS)))
    refused("is playing, and not claimed/0/rules", table.stt, *moves)

    # A rival reply, mined before its parent. Neither line has a result.
    table = chain.table(how=HELD)
    first, second = table.moves(X_WINS[:2])
    prover.mine(table.stt, table.move(bob, "X--|-O-|---", to=first))
    prover.mine(first, second)
    refused(f"its TMT {second.id} is rejected", table.stt, first, second)

    # A rival STC. Seat 1 wins both games, but is another player.
    table = chain.table(data=" {", how=HELD)
    lines = []
    for other in (bob, carol):
        stc = table.send("STC", alice, spec.conditions((alice, other))[1:], to=table.stt)
        lines.append([stc, table.send("CCD", alice, to=stc)])
    prover.mine(table.stt, *lines[0], *lines[1])
    refused(f"its STC {lines[1][0].id} is rejected", table.stt, *lines[1])

    # A concession, and evidence, before the winning move.
    for ending in ("concession", "forfeit"):
        table = chain.table(how=HELD, rules_edition=2)
        moves, taken_back = table.moves(X_WINS), table.move(alice, "-X-|---|---", to=table.stt)
        lost = ("CCD", alice) if ending == "concession" else ("EVD", bob, taken_back.raw)
        prover.mine(table.stt, *moves[:4], table.send(*lost, to=moves[3]), moves[4])
        refused(f"/1/{ending}, and not claimed/0/rules", table.stt, *moves)

    # The game's end, in a later block.
    table = chain.table(how=HELD)
    moves = table.moves(X_WINS)
    prover.mine(table.stt, *moves[:4])
    prover.mine(moves[4])
    refused("is claimed/0/rules, and not playing", table.stt, *moves[:4])


def test_an_honest_proof_holds_and_is_told_what_came_later(prover, chain, verify, monkeypatch):
    table, other = chain.table(how=HELD, **TIMED), chain.table(how=HELD, game="other")
    moves = table.moves(X_WINS)
    prover.mine(moves[1], other.move(alice, "a"))
    start = prover.mine(other.stt, table.stt, table.move(bob, "junk", to=table.stt), moves[0])
    prover.mine(*moves[2:])
    path = prover.prove(table.stt, *moves)
    found = verify(path)
    assert (found["omissions_checked"], found["left_out"], found["limits"]) == (
        True,
        [],
        [f"Scanned blocks 0 to {start + 1} for messages that are left out: there is none."],
    )
    tip = prover.mine(dispute := table.send("DIS", bob))
    assert verify(path, "--max-blocks", 2)["said"] == (
        f"Scanned blocks {start} to {start + 1} for messages that are left out: there is none. "
        f"Not scanned: blocks 0 to {start - 1} (over --max-blocks). A reply can be mined there, "
        f"before its table. Not scanned: block {tip} (over --max-blocks). The game may go on there."
    )
    monkeypatch.setattr(node_chain, "PARALLEL_FROM", 0)
    found = verify(path, "--max-blocks", 4)
    assert (found["left_out"], found["chain_standing"]) == ([dispute.id], "disputed/0/rules")
    assert found["scanned"] == {"first": start - 1, "last": tip}
    assert "The game is now disputed/0/rules" in found["said"]


def test_a_node_that_cannot_give_the_blocks_never_passes_for_a_check(prover, chain, proxy):
    path, start, _ = false_timeout(prover)
    through = "--rpc-url", proxy.url, "--rpc-cookie", proxy.cookie, "--max-blocks", 20

    def answering(answer):
        proxy.before = lambda method: answer if method in ("rest", "getblock") else None

    answering(HANG_UP)
    assert "--offline checks the proof without a node" in fails("wallet", "verify", path, *through)
    answering((403, b""))
    found = json.loads(succeeds("wallet", "verify", path, "--json", *through))
    assert not found["omissions_checked"] and "forbids getblock" in found["limits"][-1]

    def pruned(method, body):
        if method != "getblockchaininfo":
            return body
        return body.replace(b'"pruned":false', b'"pruneheight":%d' % (start + 2))

    answering(None)
    proxy.after = pruned
    found = json.loads(succeeds("wallet", "verify", path, "--json", *through))
    assert (found["omissions_checked"], found["scanned"]["first"]) == (False, start + 2)
    assert found["limits"][-1].endswith(
        f"Not scanned: blocks 0 to {start + 1} (the node has pruned them). The game begins at "
        f"{start}, so the result is not checked."
    )

    def reorg_once(method):
        if method == "getblockhash":
            proxy.before = lambda method: None
            chain.reorg(13)

    proxy.before, proxy.after = reorg_once, lambda method, body: body
    assert "changed during the scan" in fails("wallet", "verify", path, *through)


@pytest.mark.parametrize(
    ("kept", "limit", "scanned"),
    [
        (range(1000), 5, range(100, 105)),
        (range(1000), 20, range(95, 115)),
        (range(112), 20, range(92, 112)),
        (range(98, 1000), 20, range(98, 118)),
        (range(500, 1000), 20, range(500, 520)),
        (range(1000), 1000, range(1000)),
    ],
)
def test_the_games_own_blocks_come_first(kept, limit, scanned):
    assert _heights_to_scan(range(100, 110), kept, limit) == scanned

from hashlib import sha256

import pytest
from bitcoin.core import (
    CBlock,
    COutPoint,
    CScriptWitness,
    CTransaction,
    CTxIn,
    CTxInWitness,
    CTxOut,
    CTxWitness,
)
from bitcoin.core.script import OP_RETURN, CScript
from hypothesis import given, settings
from hypothesis import strategies as st

from indexer.node.scanner import BadBlock, scan
from indexer.protocol import merkle
from indexer.protocol.frames import unframe
from indexer.protocol.messages import Malformed, decode
from tests.support import spec
from tests.support.data import VECTOR_BLOCKS, public
from tests.support.spec import alice

MOVE = spec.reply("TMT", alice, "ab" * 32, "e2e4")

blobs = st.binary(max_size=30) | st.sampled_from([252, 253, 70_000]).map(lambda n: b"\x6a" * n)
carried = st.sampled_from(
    [
        *(frame(MOVE) for frame in (spec.standard, spec.legacy, spec.bare)),
        spec.standard(b"junk", "lobby"),
        [b"\x6a", *spec.bare(MOVE)],
        [b"\x6a\x00", *spec.bare(MOVE)],
        [b"\x6a\x03abc", *spec.standard(MOVE)],
        [b"\x51"] * 253 + spec.bare(MOVE),
        [b""],
    ]
)


def transaction(inputs, scripts, witness):
    vin = [CTxIn(COutPoint(b"\x07" * 32, n), CScript(script)) for n, script in enumerate(inputs)]
    stacks = [CTxInWitness(CScriptWitness(witness)) for _ in vin]
    vout = [CTxOut(106, CScript(script)) for script in scripts]
    return CTransaction(vin, vout, nLockTime=0x6A, witness=CTxWitness(stacks))


transactions = st.builds(
    transaction,
    st.lists(blobs, min_size=1, max_size=3),
    carried | st.lists(blobs, min_size=1, max_size=3),
    st.lists(blobs, max_size=3) | st.just([*spec.standard(MOVE)]),
)


def carries_message(tx):
    framed = unframe(bytes(output.scriptPubKey) for output in tx.vout)
    try:
        return bool(framed and decode(framed.protocol, framed.payload))
    except Malformed:
        return framed.frame != "bare"


def assert_same_as_python_bitcoinlib(raw):
    expected = [
        (index, tx.GetTxid()[::-1], tx.serialize())
        for index, tx in enumerate(CBlock.deserialize(raw).vtx)
        if carries_message(tx)
    ]
    found = scan(raw, 7)
    assert [(one.tx_index, one.txid, one.raw) for one in found] == expected
    checker, branch = merkle.BranchChecker(raw[:80]), b""
    for one in found:
        twins = [other.txid for other in found if other.tx_index == one.tx_index ^ 1]
        assert merkle.lacks_twin(one.branch) == bool(twins)
        part = merkle.with_twin(one.branch, *twins) if twins else one.branch
        branch = part + branch[len(part) :]
        assert merkle.proves(raw[:80], one.txid, one.tx_index, branch)
        assert checker.own_part(one.txid, one.tx_index, branch) == part
    return len(found)


def block_of(txs):
    numbered = [CTransaction(tx.vin, tx.vout, tx.nLockTime, n, tx.wit) for n, tx in enumerate(txs)]
    return CBlock(vtx=numbered).serialize()


@settings(max_examples=60)
@given(st.lists(transactions, min_size=1, max_size=7))
def test_the_scanner_finds_what_python_bitcoinlib_finds(txs):
    assert_same_as_python_bitcoinlib(block_of(txs))


def test_the_original_clients_blocks_hold_43_messages():
    assert sum(assert_same_as_python_bitcoinlib(bytes.fromhex(raw)) for raw in VECTOR_BLOCKS) == 43


@pytest.mark.parametrize("height", [170, 200000, 481824, 702861, 866342])
def test_mainnet_blocks_hold_only_the_messages_planted_in_them(height):
    raw = public(f"blocks/block-{height}.bin").read_bytes()
    assert assert_same_as_python_bitcoinlib(raw) == 0
    txs = list(CBlock.deserialize(raw).vtx)
    txs.insert(len(txs) // 2, transaction([b""], spec.bare(MOVE), [b"witness"]))
    txs.append(transaction([b""], spec.standard(MOVE), []))
    assert assert_same_as_python_bitcoinlib(CBlock(vtx=txs).serialize()) == 2


def test_a_block_with_a_message_is_refused_if_it_is_cut_short():
    raw = block_of([transaction([b"in"], spec.bare(MOVE), [b"witness"])] * 2)
    for damaged in [
        *(raw[:size] for size in range(raw.index(MOVE[:9]) + 9, len(raw))),
        raw + b"\0",
    ]:
        with pytest.raises(BadBlock):
            scan(damaged, 7)


def test_a_branch_proves_one_place_only():
    raw = block_of([transaction([b""], spec.bare(MOVE), [])] * 3)
    last = scan(raw, 7)[2]
    places = [i for i in range(-1, 9) if merkle.proves(raw[:80], last.txid, i, last.branch)]
    assert places == [2]


@given(st.integers(2, 21), st.data())
def test_a_part_of_a_branch_is_checked_as_strictly_as_the_whole(count, data):
    txids = [sha256(bytes([n])).digest() for n in range(count)]
    wanted = sorted(data.draw(st.sets(st.integers(0, count - 1), min_size=1)))
    root, parts = merkle.root_and_parts(txids, wanted)
    checker, branch = merkle.BranchChecker(bytes(36) + root), b""
    for index, part in zip(wanted, parts, strict=True):
        txid, whole = txids[index], part + branch[len(part) :]
        for at in range(0, len(part), 32):
            spoiled = part[:at] + bytes(32) + part[at + 32 :]
            assert checker.own_part(txid, index, spoiled) is None
        assert checker.own_part(bytes(32), index, part) is None
        assert checker.own_part(txid, index, part[:-1]) is None
        assert all(checker.own_part(txid, i, whole) is None for i in range(40) if i != index)
        assert checker.own_part(txid, index, part) == part
        assert all(checker.own_part(txid, i, whole) is None for i in range(40))
        branch = whole


def test_counts_of_more_than_one_byte():
    many = [b""] * 253
    txs = [transaction(many, spec.bare(MOVE), []), transaction([b""], spec.bare(MOVE), many)]
    assert (
        assert_same_as_python_bitcoinlib(block_of(txs + [transaction([b""], [b""], [])] * 253)) == 2
    )


@pytest.mark.parametrize("width", [0, 1, 2, 4])
@pytest.mark.parametrize("value", [0, 21 * 10**14])
def test_no_way_to_begin_a_message_escapes_the_quick_search(width, value):
    def push(data):
        opcode = {0: b"", 1: b"\x4c", 2: b"\x4d", 4: b"\x4e"}[width]
        return opcode + len(data).to_bytes(width or 1, "little") + data

    payload = spec.reply("TMT", alice, "ab" * 32, bytes(65500))
    sizes = [
        size for size in (0, 1, 2, 75, 255, 300, 65600) if size < (256**width if width else 76)
    ]
    starts = [(push(payload[:size]), payload[size:]) for size in sizes]
    starts += [(b"", payload), (b"\x51", payload[1:])]
    starts += [(push(prefix), payload) for prefix in spec.PREFIX.values()]
    for start, rest in starts:
        scripts = [b"\x6a" + start, bytes(CScript([OP_RETURN, rest]))]
        outputs = [CTxOut(value, CScript(script)) for script in scripts]
        assert len(scan(block_of([CTransaction([CTxIn()], outputs)]), 7)) == 1, start[:9]

"""A binding that is taken from the node is one that the full check would have found."""

import random

from bitcoin.core import CMutableTransaction, CMutableTxIn, COutPoint, CTxOut
from bitcoin.core.script import CScript, SignatureHash
from coincurve.ecdsa import der_to_cdata
from coincurve.utils import GROUP_ORDER_INT
from hypothesis import given
from hypothesis import strategies as st

from indexer.node.chain import headers, read_blocks
from indexer.protocol import signatures
from indexer.protocol.envelope import open_envelope
from indexer.protocol.transaction import Transaction, push, pushes
from regtest.faucet import Faucet
from tests.support import spec
from tests.support.spec import alice, bob

CHECKS_NOTHING = b"\x6d\x51"  # OP_2DROP OP_TRUE
VALUE = 10_000


def der(r, s, padding=0):
    def integer(number, padding=0):
        body = number.to_bytes(number.bit_length() // 8 + 1 + padding)
        return bytes([2, len(body)]) + body

    body = integer(r, padding) + integer(s)
    return bytes([0x30, len(body)]) + body


def numbers(signature):
    return int.from_bytes(signature[4 : 4 + signature[3]]), int.from_bytes(
        signature[6 + signature[3] :]
    )


def script_sig(form, tx, owner):
    """Each is valid for the owner's coin on a node that does not yet insist on strict DER."""
    hash_type = {"none": 2, "anyone-can-pay": 0x81}.get(form, 1)
    digest = SignatureHash(CScript(owner.script), tx, 0, hash_type)
    r, s = numbers(owner.secret.sign(digest, hasher=None))
    signature = der(r, GROUP_ORDER_INT - s if form == "high-s" else s, padding=form == "padded")
    signature += bytes([hash_type])
    first = bytes([0x4C, len(signature)]) + signature if form == "long-push" else push(signature)
    return b"\x51" * (form == "extra-push") + first + push(owner.key)


FORMS = ["usual"] * 6 + ["high-s", "padded", "long-push", "extra-push", "none", "anyone-can-pay"]


def test_verdicts_are_those_of_the_full_check(idle_node, monkeypatch):
    idle_node.start("-testactivationheight=dersig@1000000")
    faucet, dice = Faucet(idle_node.rpc, idle_node.folder), random.Random(15)
    owners = {alice.script: alice, bob.script: bob, CHECKS_NOTHING: None}
    funding = faucet.fund(list(owners), 4 * VALUE, coins=4)
    coins = [(funding, 1 + at, list(owners)[at // 4]) for at in range(12)]
    first = faucet.mine(0) + 1
    for _ in range(6):
        block = []
        for _ in range(100):
            txid, vout, script = coins.pop(dice.randrange(len(coins)))
            owner, author = owners[script], dice.choice([alice, bob])
            author = owner if owner and dice.random() < 0.8 else author
            # The author's own script is often there as a decoy, beside the coin that goes on.
            change = dice.choice([author.script, author.script, *owners])
            outputs = [(VALUE, change), (0, author.script)]
            dice.shuffle(outputs) if dice.random() < 0.3 else None
            frame = spec.standard(spec.reply("TMT", author, dice.randbytes(32).hex(), "x"), "play")
            tx = CMutableTransaction(
                [CMutableTxIn(COutPoint(txid[::-1], vout))],
                [CTxOut(v, CScript(s)) for v, s in (*outputs, *((0, one) for one in frame))],
            )
            forged = push(author.secret.sign(dice.randbytes(9)) + b"\x01") + push(author.key)
            real = script_sig(dice.choice(FORMS), tx, owner or author)
            tx.vin[0].scriptSig = CScript(real if owner or dice.random() < 0.3 else forged)
            block.append(tx.serialize())
            coins.append((tx.GetTxid()[::-1], outputs.index((VALUE, change)), change))
        faucet.mine_exactly(block)

    monkeypatch.setattr("indexer.node.chain.PARALLEL_FROM", 0)
    blocks = read_blocks(idle_node.rpc, headers(idle_node.rpc, first, first + 5, None))
    found = [one for block in blocks for one in block.envelopes]
    assert len(found) == 600
    left_to_it = [one for one in found if one.payment and one.payment[1]]
    vouched = [one for one in left_to_it if one._binding]
    for envelope in found:
        in_full = open_envelope(envelope.raw).transaction
        for key in (alice.key, bob.key)[
            :: 1 if envelope.payment and envelope.payment[0] == alice.key else -1
        ]:
            assert envelope.is_bound(key) == signatures.is_bound(in_full, key)
    forgeries = [
        one for one in left_to_it if not signatures.is_bound(one.transaction, one.payment[0])
    ]
    assert len(vouched) > 50 and len(forgeries) > 20


@given(st.from_regex(signatures._USUAL_SPEND, fullmatch=True))
def test_the_usual_form_is_two_pushes_of_strict_der_and_a_key(script):
    (signature, key), intact = pushes(script)
    claimed = signatures.claimed_spender(Transaction(b"", script, [], b""))
    assert intact and claimed == (key, signature[:-1]) and signature[-1] == 1
    assert der(*numbers(claimed[1])) == claimed[1] and der_to_cdata(claimed[1])

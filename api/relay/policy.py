"""Which transactions a wallet needs relayed."""

from indexer.node.backend import NodeRefusal
from indexer.protocol import signatures
from indexer.protocol.addresses import key_hash
from indexer.protocol.envelope import open_envelope
from indexer.protocol.frames import Frame
from indexer.protocol.messages import Message
from indexer.protocol.script import OP_RETURN, p2pkh
from indexer.protocol.transaction import BadTransaction, parse

MAX_BYTES = 100_000


def payer_of(raw: bytes) -> bytes:
    """The key that pays for a message with its change, or for a payment with at most its change.
    Raises NodeRefusal for anything else."""
    try:
        transaction, envelope = parse(raw), open_envelope(raw)
    except BadTransaction as fault:
        raise _refusal(str(fault)) from None
    spender = signatures.claimed_spender(transaction)
    if not (spender and signatures.is_bound(transaction, spender[0])):
        raise _refusal("its first input is not signed by a compressed key, for its P2PKH coin")
    scripts = transaction.output_scripts
    paid = [script for script in scripts if script[:1] != bytes([OP_RETURN])]
    others = [script for script in paid if script != p2pkh(key_hash(spender[0]))]
    if len(paid) == len(scripts):
        if len(paid) > 2 or len(others) > 1:
            raise _refusal("a payment has one payee, and its change")
    elif (
        not (envelope and isinstance(envelope.message, Message))
        or envelope.frame is not Frame.STANDARD
    ):
        raise _refusal("its data is no GameChain message in the standard frame")
    elif others or len(paid) > 1:
        raise _refusal("a message pays nothing but its change")
    return spender[0]


def _refusal(why: str) -> NodeRefusal:
    return NodeRefusal("relay-policy", f"the relay takes only what a wallet sends: {why}")

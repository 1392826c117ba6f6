"""Reading an EVD: a turn message that a player signed, and that need never have been mined."""

from collections.abc import Sequence
from itertools import islice, pairwise
from typing import NoReturn

from indexer.protocol import signatures
from indexer.protocol.envelope import Envelope, open_envelope
from indexer.protocol.messages import Message, Protocol, Type
from indexer.protocol.transaction import BadTransaction, split
from indexer.referee.turns import Turns
from indexer.referee.verdict import Reason, Rejection

MAX_QUOTED = 8
"""The reply, and before it its author's own asides on which it hangs."""

_ASIDES = (Type.PTD, Type.ATD, Type.DTD)


def accused_by(data: bytes, sender: int, players: Sequence[bytes], turns: Turns) -> int:
    """The seat that the data shows to have signed two replies. Raises Rejection.

    Whoever hangs a move on a draw offer or a remark of their own could take both back, and the move
    would refer to nothing in the game. So those may be quoted before it.
    """
    quoted = _read(data)
    spender = signatures.claimed_spender(quoted[-1][0].transaction)
    key = spender[0] if spender else b""
    if key not in players or players.index(key) == sender:
        _refuse("the quoted message is not bound to another player of this game")
    if not all(one.signer([key], message.signed) and one.is_bound(key) for one, message in quoted):
        _refuse("a quoted message is not signed and bound by that player")
    seat, root = players.index(key), quoted[0][1].previous
    if not turns.answered(seat, root):
        _refuse("no reply of that player's stands to the position that the quote answers")
    for (parent, aside), (_, child) in pairwise(quoted):
        is_aside = aside.type in _ASIDES or turns.is_remark(aside._replace(previous=root))
        if not is_aside or child.previous != parent.txid:
            _refuse("only the offers and remarks on which a reply hangs may be quoted before it")
    if not turns.contradicts(seat, quoted[-1][1]._replace(previous=root)):
        _refuse("the quoted message is the reply that stands, or no turn that could have stood")
    return seat


def _read(data: bytes) -> list[tuple[Envelope, Message]]:
    try:
        raws = list(islice(split(data), MAX_QUOTED + 1))
    except BadTransaction:
        raws = []
    if not 1 <= len(raws) <= MAX_QUOTED:
        _refuse(f"the data is not 1 to {MAX_QUOTED} whole transactions")
    quoted = []
    for envelope in map(open_envelope, raws):
        message = envelope.message if envelope else None
        if not (envelope and isinstance(message, Message) and message.protocol is Protocol.PLAY):
            _refuse("a quoted transaction holds no play message")
        quoted.append((envelope, message))
    return quoted


def _refuse(detail: str) -> NoReturn:
    raise Rejection(Reason.FALSE_CLAIM, detail)

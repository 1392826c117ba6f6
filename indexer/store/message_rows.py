"""A message with its verdict, as a table row. Fields are in column order."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from indexer.protocol.envelope import Envelope, open_envelope
from indexer.protocol.messages import Message
from indexer.protocol.signatures import claimed_spender
from indexer.protocol.transaction import parse
from indexer.referee.referee import Judged
from indexer.referee.verdict import Status
from indexer.text import printable

_WAITING = Status.WAITING

UNJUDGED: dict[str, Any] = {
    "status": Status.WAITING.value,
    "bound": False,
    "effective": False,
    "audience": b"",
    **dict.fromkeys(["reason", "detail", "root", "signer", "seat", "ply", "notation"]),
    **dict.fromkeys(["judged_height", "judged_order", "judged_time"]),
}
"""The verdict's columns for a message that waits."""


class MessageRow(NamedTuple):
    txid: bytes
    height: int
    tx_index: int
    protocol: str
    type: str | None
    frame: str
    previous: bytes | None
    data: bytes
    status: str
    reason: str | None
    detail: str | None
    root: bytes | None
    signer: bytes | None
    seat: int | None
    bound: bool
    ply: int | None
    notation: str | None
    """With `ply`, what the message's event tells. A game's moves are read from `moves`."""
    effective: bool
    judged_height: int | None
    judged_order: int | None
    judged_time: int | None
    audience: bytes
    raw: bytes
    branch: bytes

    @property
    def settled_height(self) -> int:
        """The height from which the verdict holds."""
        return self.height if self.judged_height is None else self.judged_height

    @property
    def judged_place(self) -> tuple[int, int]:
        assert self.judged_height is not None and self.judged_order is not None
        return self.judged_height, self.judged_order

    def lean(self) -> tuple[Any, ...]:
        """As the chain's table stores it. A player's message leaves out its audience, which is its
        game's, and its parent, which matters only to one that may have to wait again. If it
        is bound and effective it also leaves out its signer, whom its transaction shows.

        Whole rows would make this table an eighth larger, and the index over three times the size
        of its transactions."""
        if self.seat is None or self.judged_height != self.height:
            return self
        values = list(self)
        values[_PREVIOUS], values[_AUDIENCE] = None, b""
        if self.bound and self.effective:
            values[_SIGNER] = None
        return tuple(values)

    @classmethod
    def read(cls, stored: Sequence[Any]) -> Self:
        """With the signer that `lean` left out."""
        row = cls._make(stored)
        if row.signer is None and row.bound and (spender := claimed_spender(parse(row.raw))):
            return row._replace(signer=spender[0])
        return row

    def envelope(self) -> Envelope:
        envelope = open_envelope(self.raw, self.height, self.tx_index)
        assert envelope, "only messages are stored"
        envelope.branch = self.branch
        return envelope


_PREVIOUS, _SIGNER, _AUDIENCE = map(MessageRow._fields.index, ("previous", "signer", "audience"))


def message_row(judged: Judged, order: int) -> MessageRow:
    """`order` is the verdict's place among those of its block."""
    envelope, moment, status, verdict, signer, bound, root, _, audience = judged
    message, waits = envelope.message, status is _WAITING
    return MessageRow(
        envelope.txid,
        envelope.height,
        envelope.tx_index,
        envelope.protocol,
        message.type,
        envelope.frame,
        message.previous or None,
        message.data if isinstance(message, Message) else envelope.payload,
        status,
        verdict.reason,
        verdict.detail,
        root,
        signer,
        verdict.seat,
        bound,
        verdict.ply,
        verdict.notation and printable(verdict.notation),
        verdict.effective,
        None if waits else moment.height,
        None if waits else order,
        None if waits else moment.time,
        audience,
        envelope.raw,
        envelope.branch,
    )

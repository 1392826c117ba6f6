"""Messages, and the events that tell of them."""

from typing import Self

from pydantic import Field

from api.schemas.common import (
    ChainTime,
    Confirmations,
    Hash,
    Key,
    Schema,
    Seat,
    chain_time,
    hex_or_none,
    mined_height,
)
from indexer.protocol.addresses import address
from indexer.protocol.frames import Frame
from indexer.protocol.messages import Protocol, Type
from indexer.referee.verdict import Reason, Status
from indexer.store.events import EventRow
from indexer.store.queries.snapshot import Snapshot
from indexer.store.rows import MessageRow
from indexer.text import as_text


class Verdict(Schema):
    txid: Hash
    protocol: Protocol
    type: Type | None
    """Null if the message is malformed before its code."""
    status: Status
    reason: Reason | None
    game_id: Hash | None
    offer_id: Hash | None
    player: Seat | None
    signer: Key | None
    ply: int | None
    """The number of the move that the message made, from 1."""


class Message(Verdict):
    frame: Frame
    detail: str | None = Field(examples=["it is the turn of seat 1"])
    bound: bool
    """Whether the signer also signed the transaction, and with it the data."""
    effective: bool
    """Whether it changed its game or offer. These messages are enough to replay it."""
    previous: Hash | None
    data_hex: str
    """The data field. For a malformed message, all of its bytes."""
    text: str | None
    """The data as text, or null if it is not UTF-8."""
    height: int | None
    confirmations: Confirmations
    judged_height: int | None
    """Above `height` if the message was mined before its parent."""
    judged_order: int | None
    """Its place among the messages judged at that height, or in the mempool."""
    judged_at: ChainTime | None
    sender: str | None
    """The first P2PKH output. Like `recipients` it proves nothing."""
    recipients: list[str]
    transaction: str
    """Raw, in hex."""

    @classmethod
    def of(cls, snapshot: Snapshot, row: MessageRow) -> Self:
        envelope = row.envelope()
        paid = [address(hashed, snapshot.network) for hashed in envelope.paid]
        return cls.model_validate(
            {
                **_verdict_fields(row),
                "frame": row.frame,
                "detail": row.detail,
                "bound": row.bound,
                "effective": row.effective,
                "judged_order": row.judged_order,
                "previous": hex_or_none(envelope.message.previous or None),
                "data_hex": row.data.hex(),
                "text": as_text(row.data),
                "height": mined_height(row.height),
                "confirmations": snapshot.confirmations(row.height),
                "judged_height": mined_height(row.judged_height),
                "judged_at": None if row.judged_time is None else chain_time(row.judged_time),
                "sender": paid[0] if paid else None,
                "recipients": paid[1:],
                "transaction": row.raw.hex(),
            }
        )


class Event(Verdict):
    move: str | None
    san: str | None
    height: int | None
    """The height from which the verdict holds, or null while it rests on the mempool."""

    @classmethod
    def of(cls, row: EventRow) -> Self:
        move = None if row.move is None else as_text(row.move)
        own = {"move": move, "san": row.notation, "height": mined_height(row.height)}
        return cls.model_validate(_verdict_fields(row) | own)


def _verdict_fields(row: MessageRow | EventRow) -> dict[str, object]:
    root = hex_or_none(row.root)
    return {
        "txid": row.txid.hex(),
        "protocol": row.protocol,
        "type": row.type,
        "status": row.status,
        "reason": row.reason,
        "game_id": root if row.protocol == Protocol.PLAY else None,
        "offer_id": root if row.protocol == Protocol.LOBBY else None,
        "player": row.seat,
        "signer": hex_or_none(row.signer),
        "ply": row.ply,
    }

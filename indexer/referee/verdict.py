"""What the referee says of a message."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from indexer.protocol.envelope import MEMPOOL, Envelope


class Status(StrEnum):
    ACCEPTED = "accepted"
    WAITING = "waiting"
    REJECTED = "rejected"


class Reason(StrEnum):
    MALFORMED = "malformed"
    BAD_CONDITIONS = "bad-conditions"
    BAD_SIGNATURE = "bad-signature"
    UNBOUND = "unbound"
    BAD_REFERENCE = "bad-reference"
    PARENT_REJECTED = "parent-rejected"
    STALE = "stale"
    GAME_OVER = "game-over"
    OFFER_CLOSED = "offer-closed"
    OUT_OF_TURN = "out-of-turn"
    ILLEGAL_MOVE = "illegal-move"
    FALSE_CLAIM = "false-claim"
    TOO_LARGE = "too-large"
    RULES_ERROR = "rules-error"


class Rejection(Exception):
    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class Moment(NamedTuple):
    """When a message is judged: a block's height and its median time past."""

    height: int
    time: int
    tip: int = MEMPOOL - 1
    """For the mempool, the height of the chain beneath it. A replay of messages that are known
    to be effective can leave it out."""

    @property
    def block(self) -> int:
        """The height, with the mempool as the block after the tip."""
        return self.tip + 1 if self.height == MEMPOOL else self.height


@dataclass(slots=True, eq=False)
class Verdict:
    """Filled in as the checks pass, so that a rejection keeps all that was proved before it."""

    envelope: Envelope
    moment: Moment
    status: Status = Status.ACCEPTED
    reason: Reason | None = None
    detail: str | None = None
    root: bytes | None = None
    """The id of the game or offer."""
    signer: bytes | None = None
    seat: int | None = None
    bound: bool = False
    ply: int | None = None
    """The move's number from 1, if the message made a move."""
    notation: str | None = None
    effective: bool = False
    """Whether the game or offer changed. These messages alone are enough to replay it."""
    marks_only: bool = False
    """Whether it is a second reply that left the play as it was. One can come at any time."""
    rates: bool = False
    """Whether the game became rated with this message."""
    standing: str = ""
    """The status and result of the game or offer afterwards, as the state hash takes them."""
    audience: bytes = b""
    """The joined key hashes of those whom the message concerns."""

    def identify(self, signer: bytes | None, who: str) -> bytes:
        """Record the signer and the binding, or reject the message for having no signer."""
        if signer is None:
            raise Rejection(Reason.BAD_SIGNATURE, f"the signature is not that of {who}")
        self.signer, self.bound = signer, self.envelope.is_bound(signer)
        return signer

    def require_bound(self) -> None:
        if not self.bound:
            detail = "the signer must also sign the transaction's first input, and did not"
            raise Rejection(Reason.UNBOUND, detail)


def parent_rejected() -> Rejection:
    return Rejection(Reason.PARENT_REJECTED, "it refers to no accepted message of a game or offer")

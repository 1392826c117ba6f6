"""What a player does, and what the referee says of it. Neither knows of transactions."""

from enum import StrEnum
from hashlib import sha256
from typing import NamedTuple, Self

from indexer.protocol.envelope import MEMPOOL
from indexer.protocol.messages import Message, Type
from indexer.text import printable

_MAX_DETAIL = 300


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
    effective = False
    """Whether the game counts the attempt, and so has changed all the same."""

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


class Action(NamedTuple):
    """Who did what, after which other action. Whatever carried it has checked the author."""

    id: bytes
    """By which later actions refer to it. On the chain, the txid."""
    previous: bytes
    type: Type
    data: bytes
    author: bytes | None
    """None if it is signed by none of the keys that may send it."""
    bound: bool
    """Whether the author has signed the data too, so that nobody can forge it."""

    @classmethod
    def local(cls, message: Message, author: bytes) -> Self:
        """A message that its author has yet to sign, with an id that no transaction has."""
        parts = author, message.previous, message.label, message.type.encode(), message.data
        id = sha256(b"".join(parts)).digest()
        return cls(id, message.previous, message.type, message.data, author, True)

    def require_author(self, who: str, bound: bool = False) -> bytes:
        """`who` names those who may send it. With `bound`, it must be bound too."""
        if self.author is None:
            raise Rejection(Reason.BAD_SIGNATURE, f"the signature is not that of {who}")
        if bound:
            self.require_bound()
        return self.author

    def require_bound(self) -> None:
        if not self.bound:
            detail = "the signer must also sign the transaction's first input, and did not"
            raise Rejection(Reason.UNBOUND, detail)


class Verdict(NamedTuple):
    effective: bool = False
    """Whether the game or offer changed. These actions alone are enough to replay it."""
    seat: int | None = None
    ply: int | None = None
    """The move's number from 1, if the action made a move."""
    notation: str | None = None
    rates: bool = False
    """Whether the game became rated with this action."""
    reason: Reason | None = None
    """Why it is rejected. None if it is accepted."""
    detail: str | None = None
    marks_only: bool = False
    """Whether it is a second reply that left the play as it was. One can come at any time."""

    @classmethod
    def rejecting(cls, rejection: Rejection, seat: int | None = None) -> Self:
        detail = printable(str(rejection)[:_MAX_DETAIL])
        return cls(rejection.effective, seat, reason=rejection.reason, detail=detail)


def parent_rejected() -> Rejection:
    return Rejection(Reason.PARENT_REJECTED, "it refers to no accepted message of a game or offer")

"""An offer in the lobby, and its replies."""

import copy
import re
from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Self

from indexer.protocol.addresses import key_hash
from indexer.protocol.messages import Type
from indexer.referee.verdict import Action, Moment, Reason, Rejection, Verdict, parent_rejected

MAX_REPLIES = 1000
MAX_REPLIES_OF_A_KEY = 4

_GAME_LINK = re.compile(rb"[^:]+:([0-9a-fA-F]{64})")


class OfferState(StrEnum):
    OPEN = "open"
    ACCEPTED = "accepted"
    CANCELLED = "cancelled"


def game_link(game_id: bytes) -> bytes:
    """The data of an ACC that names the game."""
    return b"bitcoin-gc:" + game_id.hex().encode()


def linked_game(data: bytes) -> bytes | None:
    match = _GAME_LINK.fullmatch(data)
    return bytes.fromhex(match[1].decode()) if match else None


@dataclass(slots=True, eq=False)
class Offer:
    id: bytes
    key: bytes
    text: bytes
    bound: bool
    created: Moment
    tx_index: int
    state: OfferState = OfferState.OPEN
    opponent: bytes | None = None
    game_id: bytes | None = None
    replies: dict[bytes, bytes] = field(default_factory=dict)
    """The key behind each accepted WTP."""
    answers: dict[bytes, bytes] = field(default_factory=dict)
    """The WTP, or for a CAN the LFG, that each accepted ACC, REJ or CAN answers."""
    declined: frozenset[bytes] = frozenset()
    _bound_keys: frozenset[bytes] = frozenset()
    _tries: Counter[tuple[bytes, bool]] = field(default_factory=Counter)
    """Each key's replies. The unbound ones count apart, since anyone can copy them."""

    @classmethod
    def open(cls, lfg: Action, now: Moment, tx_index: int = 0) -> tuple[Self | None, Verdict]:
        """No offer if it is rejected."""
        try:
            key = lfg.require_author("the key in the message")
        except Rejection as rejection:
            return None, Verdict.rejecting(rejection)
        offer = cls(lfg.id, key, lfg.data, lfg.bound, now, tx_index)
        offer._bound_keys = frozenset([key] if lfg.bound else [])
        return offer, Verdict(effective=True)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.replies, twin.answers = self.replies.copy(), self.answers.copy()
        twin._tries = self._tries.copy()
        return twin

    @property
    def size(self) -> int:
        return 1 + len(self.replies) + len(self.answers)

    @property
    def standing(self) -> str:
        return self.state

    @property
    def audience(self) -> bytes:
        return key_hash(self.key)

    def judge(self, action: Action, now: Moment) -> Verdict:
        """Apply an action that follows one of this offer's."""
        try:
            self._apply(action)
        except Rejection as rejection:
            return Verdict.rejecting(rejection)
        return Verdict(effective=True)

    def _apply(self, action: Action) -> None:
        type, previous = action.type, action.previous
        if type is Type.ACC and linked_game(action.data) is None:
            raise Rejection(Reason.MALFORMED, "an ACC names its game as <scheme>:<txid>")
        if type is not Type.WTP and action.author != self.key:
            raise Rejection(Reason.BAD_SIGNATURE, "the signature is not that of the offer's key")
        key = action.require_author("its key", bound=action.author in self._bound_keys)
        self._require_reference(type, previous)
        if self.state is not OfferState.OPEN:
            raise Rejection(Reason.OFFER_CLOSED, f"the offer is {self.state}")
        if type is Type.WTP:
            self._join(key, action)
            return
        self.answers[action.id] = previous
        if type is Type.CAN:
            self.state = OfferState.CANCELLED
        elif type is Type.REJ:
            self.declined |= {previous}
        else:
            self.state = OfferState.ACCEPTED
            self.opponent, self.game_id = self.replies[previous], linked_game(action.data)

    def _require_reference(self, type: Type, previous: bytes) -> None:
        if previous != self.id and previous not in self.replies and previous not in self.answers:
            raise parent_rejected()
        if type in (Type.WTP, Type.CAN):
            if previous != self.id:
                raise Rejection(Reason.BAD_REFERENCE, f"a {type} must refer to an LFG")
        elif previous not in self.replies:
            raise Rejection(Reason.BAD_REFERENCE, f"{type} must refer to a WTP")
        elif previous in self.declined:
            raise Rejection(Reason.STALE, "that reply was rejected already")

    def _join(self, key: bytes, wtp: Action) -> None:
        if key == self.key:
            raise Rejection(Reason.OUT_OF_TURN, "nobody can take up their own offer")
        if len(self.replies) >= MAX_REPLIES:
            raise Rejection(Reason.TOO_LARGE, f"an offer holds at most {MAX_REPLIES} replies")
        if self._tries[key, wtp.bound] >= MAX_REPLIES_OF_A_KEY:
            detail = f"a key replies to an offer at most {MAX_REPLIES_OF_A_KEY} times"
            raise Rejection(Reason.TOO_LARGE, detail)
        self._tries[key, wtp.bound] += 1
        self.replies[wtp.id] = key
        if wtp.bound:
            self._bound_keys |= {key}

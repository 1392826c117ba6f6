"""The referee of messages on the chain.

It puts messages in order, finds who signed each, and hands it as an `Action` to its game or offer.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from hashlib import sha256
from typing import NamedTuple

from indexer.protocol.addresses import key_hash
from indexer.protocol.envelope import Envelope
from indexer.protocol.messages import Message, Protocol, Type
from indexer.referee.game import Game
from indexer.referee.lobby import Offer, linked_game
from indexer.referee.profile import judge_profile
from indexer.referee.verdict import (
    Action,
    Moment,
    Reason,
    Rejection,
    Status,
    Verdict,
    parent_rejected,
)

RULES_VERSION = 2
"""Raise it when any verdict, result or derived row could change. Indexes then rebuild."""

EMPTY_STATE_HASH = bytes(32)

Thread = Game | Offer
"""What a first message and all its replies make up."""

_NO_VERDICT = Verdict()
_CLAIM_ANSWERS = (Type.ACC, Type.DIS)


class Judged(NamedTuple):
    """A message with the verdict on it."""

    envelope: Envelope
    moment: Moment
    status: Status
    verdict: Verdict = _NO_VERDICT
    signer: bytes | None = None
    bound: bool = False
    root: bytes | None = None
    """The id of the game or offer."""
    standing: str = ""
    """The status and result of the game or offer afterwards, as the state hash takes them."""
    audience: bytes = b""
    """The joined key hashes of those whom the message concerns."""

    @property
    def txid(self) -> bytes:
        return self.envelope.txid

    @property
    def message(self) -> Message:
        """Of one that is not malformed, such as any that is accepted or effective."""
        assert isinstance(self.envelope.message, Message)
        return self.envelope.message


class Parent(NamedTuple):
    """What a reply needs to know of a message that is judged."""

    protocol: Protocol
    root: bytes | None


class Referee:
    """Submit every message from the start, or else keep the history elsewhere and `restore` the
    part that the next messages can reach."""

    def __init__(self) -> None:
        self._threads: dict[bytes, Thread] = {}
        self._judged: dict[bytes, Parent] = {}
        self._waiting: dict[bytes, list[Envelope]] = {}
        """Messages by the txid that they wait for."""

    @property
    def threads(self) -> Mapping[bytes, Thread]:
        """The games and offers, by id."""
        return self._threads

    @property
    def judged(self) -> Mapping[bytes, Parent]:
        """By txid, in the order judged."""
        return self._judged

    def submit(self, envelope: Envelope, now: Moment) -> list[Judged]:
        """The message, then each message that was waiting for it."""
        message = envelope.message
        previous = message.previous
        if previous and previous not in self._judged and isinstance(message, Message):
            self._waiting.setdefault(previous, []).append(envelope)
            return [Judged(envelope, now, Status.WAITING)]
        if envelope.txid not in self._waiting:
            return [self._judge(envelope, now)]
        judged = []
        stack = [envelope]
        while stack:
            envelope = stack.pop()
            judged.append(self._judge(envelope, now))
            if replies := self._waiting.pop(envelope.txid, None):
                stack += sorted(replies, key=lambda one: (one.height, one.tx_index), reverse=True)
        return judged

    def restore(
        self,
        parents: Mapping[bytes, Parent] | None = None,
        threads: Iterable[Thread] = (),
        waiting: Iterable[Envelope] = (),
    ) -> None:
        """Take in what was judged elsewhere. From now on the referee changes these `threads`."""
        self._judged.update(parents or {})
        self._threads.update((thread.id, thread) for thread in threads)
        for envelope in waiting:
            self._waiting.setdefault(envelope.message.previous, []).append(envelope)

    def forget(self, txids: Collection[bytes] = (), roots: Iterable[bytes] = ()) -> None:
        """Drop messages, judged or waiting, and games or offers."""
        for root in roots:
            del self._threads[root]
        for txid in txids:
            self._judged.pop(txid, None)
        for parent, replies in list(self._waiting.items()) if txids else ():
            replies[:] = [reply for reply in replies if reply.txid not in txids]
            if not replies:
                del self._waiting[parent]

    def forget_waiting(self) -> None:
        """For a caller that stores the waiting messages, and submits each again in its time."""
        self._waiting.clear()

    def _judge(self, envelope: Envelope, now: Moment) -> Judged:
        message, protocol = envelope.message, envelope.protocol
        parent = self._judged.get(message.previous)
        thread, signer, bound, audience = None, None, False, b""
        if parent and parent.root and parent.protocol is protocol:
            thread = self._threads[parent.root]
        if not isinstance(message, Message):
            verdict = Verdict.rejecting(Rejection(Reason.MALFORMED, str(message)))
        elif parent and not thread:
            stray = Rejection(Reason.BAD_REFERENCE, f"it refers to a {parent.protocol} message")
            same = parent.protocol is protocol
            verdict = Verdict.rejecting(parent_rejected() if same else stray)
        else:
            action = _authenticate(envelope, message, thread)
            signer, bound = action.author, action.bound
            if thread:
                verdict = thread.judge(action, now)
                if isinstance(thread, Offer) and not verdict.reason:
                    contender = thread.replies.get(action.id) or thread.replies.get(action.previous)
                    audience = key_hash(contender) if contender else b""
            elif message.type is Type.PRO:
                verdict, audience = judge_profile(action), key_hash(message.key) if bound else b""
            else:
                if message.type is Type.STT:
                    thread, verdict = Game.open(action, now, message.label, envelope.tx_index)
                else:
                    thread, verdict = Offer.open(action, now, envelope.tx_index)
                self.restore(threads=[thread] if thread else [])
        status = Status.REJECTED if verdict.reason else Status.ACCEPTED
        if thread is None:
            self._judged[envelope.txid] = Parent(protocol, None)
            return Judged(envelope, now, status, verdict, signer, bound, audience=audience)
        self._judged[envelope.txid] = parent or Parent(protocol, thread.id)
        standing, audience = thread.standing, audience + thread.audience
        return Judged(envelope, now, status, verdict, signer, bound, thread.id, standing, audience)


def _authenticate(envelope: Envelope, message: Message, thread: Thread | None) -> Action:
    """A reply names no key, so its signature is tried with each key that may send it."""
    previous, author = message.previous, None
    if message.key:
        author = envelope.signer([message.key], message.signed)
    elif isinstance(thread, Game):
        author, previous = _player(envelope, message, thread)
    elif thread and (message.type is not Type.ACC or linked_game(message.data)):
        author = envelope.signer([thread.key], previous)
    bound = author is not None and envelope.is_bound(author)
    return Action(envelope.txid, previous, message.type, message.data, author, bound)


def _player(envelope: Envelope, message: Message, game: Game) -> tuple[bytes | None, bytes]:
    """Who signed the message, and the message that it answers."""
    previous, play = message.previous, game.play
    if message.type is Type.STC:
        return envelope.signer([game.initiator], previous), previous
    if play is None or game.conditions is None:
        return None, previous
    players = game.conditions.players
    if play.claim and message.type in _CLAIM_ANSWERS:
        # The specification has these name the turn before the claim, but sign the claim.
        steps, claim = game.turns.steps, play.claim.thread[0]
        before = previous not in play.claim.thread and steps.get(previous, -1) >= steps[claim] - 1
        if before and (signer := envelope.signer(players, claim)):
            return signer, claim
    if signer := envelope.known_signer(players, previous):
        return signer, previous
    likeliest = play.turn or 0
    return envelope.signer(players[likeliest:] + players[:likeliest], previous), previous


class StateHash:
    """The hash by which two operators compare their indexes. docs/operating.md gives its format.

    A block without messages changes nothing, so that the hash does not depend on the height at
    which an index starts, as long as that is before the first message.
    """

    def __init__(self, previous: bytes, block_hash: bytes) -> None:
        self._unchanged: bytes | None = previous
        self._hash = sha256(f"{previous.hex()}\n{block_hash.hex()}\n".encode())

    def add(self, messages: Sequence[Judged]) -> None:
        if messages:
            self._unchanged = None
            self._hash.update("\n".join([*map(_line, messages), ""]).encode())

    def digest(self) -> bytes:
        return self._unchanged or self._hash.digest()


def _line(judged: Judged) -> str:
    envelope, _, status, verdict, signer, bound, root, standing, _ = judged
    return (
        f"{envelope.txid.hex()} {verdict.reason or status} "
        f"{root.hex() if root else '-'} {signer.hex() if signer else '-'} "
        f"{'bound' if bound else '-'} {standing or '-'}"
    )

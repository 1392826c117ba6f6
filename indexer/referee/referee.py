"""The one referee: it takes messages in chain order and gives a verdict on each."""

from typing import NamedTuple

from indexer.protocol.envelope import Envelope
from indexer.protocol.messages import Malformed, Protocol, Type
from indexer.referee.game import Game
from indexer.referee.lobby import Offer
from indexer.referee.profile import judge_profile
from indexer.referee.verdict import Moment, Reason, Rejection, Status, Verdict, parent_rejected
from indexer.text import printable

RULES_VERSION = 2
"""Raise it when any verdict, result or derived row could change. Indexes then rebuild."""

Thread = Game | Offer

_MAX_DETAIL = 300


class Parent(NamedTuple):
    """What a reply needs to know of a message that is judged."""

    protocol: Protocol
    root: bytes | None


class Referee:
    """A caller that keeps history elsewhere fills the three tables with the part that the next
    messages can reach. One that submits everything from the start needs nothing of the kind."""

    def __init__(self) -> None:
        self.threads: dict[bytes, Thread] = {}
        self.judged: dict[bytes, Parent] = {}
        self.waiting: dict[bytes, list[Envelope]] = {}
        """Messages by the txid that they wait for."""

    def submit(self, envelope: Envelope, now: Moment) -> list[Verdict]:
        """The verdict on the message, then on each message that was waiting for it."""
        message = envelope.message
        previous = message.previous
        if previous and previous not in self.judged and not isinstance(message, Malformed):
            self.waiting.setdefault(previous, []).append(envelope)
            return [Verdict(envelope, now, Status.WAITING)]
        if envelope.txid not in self.waiting:
            return [self._judge(envelope, now)]
        verdicts = []
        stack = [envelope]
        while stack:
            envelope = stack.pop()
            verdicts.append(self._judge(envelope, now))
            if replies := self.waiting.pop(envelope.txid, None):
                stack += sorted(replies, key=lambda one: (one.height, one.tx_index), reverse=True)
        return verdicts

    def _judge(self, envelope: Envelope, now: Moment) -> Verdict:
        verdict = Verdict(envelope, now)
        message, protocol = envelope.message, envelope.protocol
        parent = self.judged.get(message.previous)
        thread = None
        if parent and parent.root and parent.protocol is protocol:
            thread = self.threads[parent.root]
        try:
            if isinstance(message, Malformed):
                raise Rejection(Reason.MALFORMED, str(message))
            if thread:
                thread.judge(message, verdict)
            elif message.type is Type.PRO:
                judge_profile(message, verdict)
            elif parent is None:
                thread = (Game if message.type is Type.STT else Offer).open(message, verdict)
                self.threads[thread.id] = thread
            elif parent.protocol is not protocol:
                raise Rejection(Reason.BAD_REFERENCE, f"it refers to a {parent.protocol} message")
            else:
                raise parent_rejected()
        except Rejection as rejection:
            verdict.status, verdict.reason = Status.REJECTED, rejection.reason
            verdict.detail = printable(str(rejection)[:_MAX_DETAIL])
        if thread:
            verdict.root, verdict.standing = thread.id, thread.standing
            verdict.audience += thread.audience
        self.judged[envelope.txid] = parent if parent and thread else Parent(protocol, verdict.root)
        return verdict

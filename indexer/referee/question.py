"""A draw offer or a claimed ending, which the other players answer."""

from dataclasses import dataclass

from indexer.referee.verdict import Reason, Rejection


@dataclass(frozen=True, slots=True)
class Question:
    seat: int
    awaiting: frozenset[int]
    thread: tuple[bytes, ...]
    """The message that asked, and each assent or EVD since. An answer refers to one of them."""

    def assented(self, seat: int, txid: bytes) -> "Question":
        return Question(self.seat, self.awaiting - {seat}, (*self.thread, txid))

    def followed_by(self, txid: bytes) -> "Question":
        return Question(self.seat, self.awaiting, (*self.thread, txid))


def answerable(question: Question | None, seat: int, previous: bytes, what: str) -> Question:
    if question is None or previous not in question.thread:
        raise Rejection(Reason.STALE, f"it does not refer to a pending {what}")
    if seat not in question.awaiting:
        raise Rejection(Reason.OUT_OF_TURN, f"the {what} does not await the sender's answer")
    return question

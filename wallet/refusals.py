"""Why a message was not sent, in words that say what to do."""

from indexer.errors import GameChainError
from indexer.referee.verdict import Reason

_PREAMBLES = {
    Reason.ILLEGAL_MOVE: "illegal move",
    Reason.FALSE_CLAIM: "false claim",
    Reason.BAD_CONDITIONS: "bad conditions",
    Reason.TOO_LARGE: "too large",
}


class Refused(GameChainError):
    """What was asked for was not done, and was not paid for.

    `reason` is one of the referee's codes, or `already-replied`, `already-sent`, `unconfirmed`,
    `no-funds`, `fee-cap`, `fee-too-low`, `too-many-unconfirmed`, `missing-inputs`, `relay-policy`
    or `node`.
    """

    def __init__(self, reason: str, text: str) -> None:
        super().__init__(text)
        self.reason = reason


def by_referee(reason: Reason, detail: str) -> Refused:
    if reason is Reason.BAD_SIGNATURE:
        return Refused(reason, "this key has no part in that game or offer: pick another with --as")
    return Refused(reason, f"{_PREAMBLES[reason]}: {detail}" if reason in _PREAMBLES else detail)

"""Waiting on through an API or a node that is away for a while."""

import logging

from indexer.node.rpc import NodeUnavailable
from wallet.remote.link import BadAnswer, IndexUnavailable

log = logging.getLogger(__name__)


class Outage:
    """Around each try of a loop. It ends the try, and names a new cause once."""

    def __init__(self, consequence: str = "waiting") -> None:
        self.problem = ""
        self._consequence = consequence

    def passes(self, fault: BaseException | None) -> bool:
        """Whether the fault is one to wait out. A lie is not."""
        away = isinstance(fault, IndexUnavailable | NodeUnavailable)
        return away and not isinstance(fault, BadAnswer)

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, fault: BaseException | None, __: object) -> bool:
        if not self.passes(fault):
            self.problem = ""
            return False
        if str(fault) != self.problem:
            log.warning("%s: %s", self._consequence, fault)
        self.problem = str(fault)
        return True

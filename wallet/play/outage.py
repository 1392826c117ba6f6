"""Waiting on through an API or a node that is away for a while."""

import logging
from types import TracebackType

from indexer.node.rpc import NodeUnavailable
from wallet.remote.link import BadAnswer, IndexUnavailable

log = logging.getLogger(__name__)


class Outage:
    """Around each try of a loop. It ends the try, and names a new cause once. A lie is raised."""

    def __init__(self) -> None:
        self._told = ""

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, fault: BaseException | None, __: TracebackType | None) -> bool:
        if isinstance(fault, BadAnswer) or not isinstance(
            fault, IndexUnavailable | NodeUnavailable
        ):
            self._told = ""
            return False
        if str(fault) != self._told:
            log.warning("waiting: %s", fault)
        self._told = str(fault)
        return True

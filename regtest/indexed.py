"""Waiting for the index to have what was just mined."""

import time
from contextlib import closing

from indexer import settings
from indexer.errors import GameChainError
from indexer.node.chain import knows
from indexer.node.rpc import Node
from wallet.client import IndexClient

_PATIENCE = 5
"""For how many seconds the API or the worker may fail, as in a restart, once both were well."""


def await_index(node: Node) -> str | None:
    """For as long as a worker follows this node. If the index does not get there, says why."""
    if not settings.lookup(settings.API_URL):
        return "no API is set up"
    height, give_up_at = node.call("getblockcount"), 0.0
    with closing(IndexClient()) as index:
        while True:
            try:
                status = index.get("/v1/status")
            except GameChainError:
                cause = "no API answers"
            else:
                if status["tip"] and not knows(node, bytes.fromhex(status["tip"])):
                    return "the index follows another node"
                if (status["height"] or 0) >= height:
                    return None
                cause = status["problem"] if status["worker_alive"] else "no worker is running"
            if not cause:
                give_up_at = time.monotonic() + _PATIENCE
            elif time.monotonic() >= give_up_at:
                return cause
            time.sleep(0.05)

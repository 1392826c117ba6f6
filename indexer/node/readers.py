"""Reading blocks. In a long sync, helpers download, scan and verify while the worker referees."""

from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial
from itertools import chain, islice

from indexer.helpers import HelperLost, spread
from indexer.node.chain import Block, Header, read_block
from indexer.node.rpc import Node, NodeUnavailable
from indexer.protocol.envelope import KnownChange

WORTH_HELPERS = 6000
"""Transactions. Below it, starting helpers takes longer than they save."""

_LOOK_AHEAD = 250


def read_blocks(node: Node, headers: Iterator[Header]) -> Generator[Block, None, None]:
    while run := list(islice(headers, _LOOK_AHEAD)):
        if len(run) > 1 and sum(header.transactions for header in run) >= WORTH_HELPERS:
            yield from _read_with_helpers(node, chain(run, headers))
        else:
            yield from (read_block(node, header) for header in run)


def _read_with_helpers(node: Node, headers: Iterator[Header]) -> Iterator[Block]:
    change = KnownChange()
    try:
        with closing(spread(partial(_read_and_verify, node), headers)) as blocks:
            for block in blocks:
                change.vouch_for(block.envelopes)
                yield block
    except HelperLost as fault:
        raise NodeUnavailable(str(fault)) from None


def _read_and_verify(node: Node, header: Header) -> Block:
    block = read_block(node, header)
    for envelope in block.envelopes:
        envelope.verify_ahead(mined=True)
    return block

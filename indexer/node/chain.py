"""Reading the node's best chain: its tip, its headers, and the messages in its blocks.

In a long sync, child processes download, scan and verify blocks while the worker referees.
"""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from indexer.errors import GameChainError
from indexer.node.rpc import (
    BAD_PARAMETER,
    NOT_FOUND,
    Forbidden,
    ForeignChain,
    Node,
    NodeUnavailable,
    RpcError,
)
from indexer.node.scanner import BadBlock, require_whole, scan
from indexer.parallel import ChildLost, parallel_map
from indexer.protocol import merkle
from indexer.protocol.envelope import Envelope, KnownChange

PARALLEL_FROM = 6000
"""Transactions. Below it, starting child processes takes longer than they save."""

_LOOK_AHEAD = 250
_HEADERS_AT_ONCE = 250


class ChainInfo(NamedTuple):
    network: str
    height: int
    tip: bytes
    headers: int
    """The height of the best header, which is above `height` while the node has work to do."""
    downloading: bool = False
    """In the initial block download. Never on regtest, where a day without a block looks so."""
    challenge: bytes | None = None
    """A signet's, if the node tells it."""


class Header(NamedTuple):
    height: int
    hash: str
    median_time: int
    transactions: int


@dataclass(frozen=True, slots=True)
class Block:
    height: int
    header: bytes
    median_time: int
    envelopes: list[Envelope]

    @property
    def hash(self) -> bytes:
        return merkle.block_hash(self.header)


def chain_info(node: Node) -> ChainInfo:
    """Raises ForeignChain, so that nobody acts on the tip of one."""
    info = node.call("getblockchaininfo")
    tip = bytes.fromhex(info["bestblockhash"])
    if tip != node.checked_tip and info["blocks"] >= 0:
        _require_bitcoins_header(node, tip, info["blocks"])
        _require_not_at_fork(node, info["blocks"])
        node.checked_tip = tip
    downloading = info["chain"] != "regtest" and info["initialblockdownload"]
    challenge = bytes.fromhex(info["signet_challenge"]) if "signet_challenge" in info else None
    return ChainInfo(info["chain"], info["blocks"], tip, info["headers"], downloading, challenge)


def _require_bitcoins_header(node: Node, block_hash: bytes, height: int) -> None:
    """A fork keeps its network's name and genesis block, so only its headers tell."""
    try:
        header = bytes.fromhex(node.call("getblockheader", block_hash.hex(), False))
    except RpcError as fault:
        raise NodeUnavailable(f"the node can't give header {height}: {fault.message}") from None
    if len(header) < merkle.HEADER_SIZE:
        raise NodeUnavailable(f"the node sent a damaged header {height}: it is cut short")
    if len(header) > merkle.HEADER_SIZE:
        raise ForeignChain(
            node.address, f"its header {height} has {len(header)} bytes, not {merkle.HEADER_SIZE}"
        )
    if merkle.block_hash(header) != block_hash:
        raise ForeignChain(node.address, f"its header {height} is not hashed with SHA-256")


def _require_not_at_fork(node: Node, height: int) -> None:
    """A node that is upgraded to a fork invalidates Bitcoin's later blocks. Until it gets a
    block of the fork, its tip is the last block that the two chains share."""
    if _fork_height(node) == height + 1:
        tips = _tips(node)
        if tips is None or any(tip["height"] > height for tip in tips):
            raise _forks_at(node, height + 1)


def require_no_fork(node: Node, up_to: float) -> None:
    """Raises ForeignChain if the node's rules leave Bitcoin's at or below that height."""
    fork = _fork_height(node)
    if fork is not None and fork <= up_to:
        raise _forks_at(node, fork)


def _fork_height(node: Node) -> int | None:
    """Bitcoin Knots tells it before it has any block of its own chain."""
    try:
        fork = node.call("getdeploymentinfo").get("blake2b")
    except (Forbidden, RpcError):
        return None
    return int(fork["height"]) if fork else None


def _forks_at(node: Node, height: int) -> ForeignChain:
    return ForeignChain(node.address, f"it wants BLAKE2b headers from height {height}")


def hash_at(node: Node, height: int) -> bytes | None:
    """The hash of the best chain's block at that height, if the chain is so long."""
    try:
        return bytes.fromhex(node.call("getblockhash", height))
    except RpcError as fault:
        # Any other refusal says nothing about the chain, and must not pass for a reorg.
        if fault.code == BAD_PARAMETER:
            return None
        raise


def knows(node: Node, block_hash: bytes) -> bool:
    try:
        node.call("getblockheader", block_hash.hex())
    except RpcError as fault:
        if fault.code == NOT_FOUND:
            return False
        raise
    return True


def holds_invalid(node: Node, block_hash: bytes) -> bool:
    """Whether the block ends a branch that the node has found, or been told, to be invalid."""
    tips = _tips(node) or []
    return any(tip["hash"] == block_hash.hex() and tip["status"] == "invalid" for tip in tips)


def is_settled(node: Node, info: ChainInfo) -> bool:
    """Whether the node has no branch left to fetch or connect that could beat its tip."""
    tips = _tips(node)
    if tips is None:
        return False
    return not any(tip["height"] > info.height and tip["status"] != "invalid" for tip in tips)


def _tips(node: Node) -> list[Any] | None:
    """None if the call is forbidden. The worker then waits wherever it is in doubt."""
    try:
        return list(node.call("getchaintips"))
    except Forbidden:
        return None


def headers(node: Node, first: int, last: int, after: bytes | None) -> Iterator[Header]:
    """Those of blocks `first` to `last`, which follow the block `after`.

    It stops early if the best chain changes meanwhile, so what it has given is always one chain.
    """
    previous = after.hex() if after else None
    for start in range(first, last + 1, _HEADERS_AT_ONCE):
        heights = range(start, min(start + _HEADERS_AT_ONCE, last + 1))
        hashes = node.batch("getblockhash", ([height] for height in heights))
        found = node.batch("getblockheader", ([h] for h in hashes if isinstance(h, str)))
        if start == first and isinstance(refusal := [*found[:1], *hashes][0], RpcError):
            raise refusal
        for height, header in zip(heights, found, strict=False):
            if isinstance(header, RpcError) or header["height"] != height:
                return
            if previous and header.get("previousblockhash") != previous:
                return
            previous = header["hash"]
            yield Header(height, header["hash"], header["mediantime"], header["nTx"])
        if len(found) < len(heights):
            return


def read_blocks(node: Node, headers: Iterator[Header]) -> Generator[Block, None, None]:
    while run := list(islice(headers, _LOOK_AHEAD)):
        if len(run) > 1 and sum(header.transactions for header in run) >= PARALLEL_FROM:
            yield from _read_in_parallel(node, chain(run, headers))
        else:
            yield from (read_block(node, header) for header in run)


def read_block(node: Node, wanted: Header, thorough: bool = False) -> Block:
    """With `thorough`, a block without messages is checked against its header too."""
    height = wanted.height
    try:
        raw = node.raw_block(wanted.hash)
    except RpcError as fault:
        kept_from = node.call("getblockchaininfo").get("pruneheight", 0)
        if height < kept_from:
            raise GameChainError(
                f"the node has pruned block {height}: use a node that keeps every block, or index "
                f"into an empty database with --start-height {kept_from}"
            ) from None
        raise NodeUnavailable(f"the node can't give block {height}: {fault.message}") from None
    header = raw[: merkle.HEADER_SIZE]
    try:
        if merkle.block_hash(header).hex() != wanted.hash:
            raise BadBlock("its header has another hash")
        if thorough:
            require_whole(raw)
        return Block(height, header, wanted.median_time, scan(raw, height))
    except BadBlock as fault:
        raise NodeUnavailable(f"the node sent a damaged block {height}: {fault}") from None


def _read_in_parallel(node: Node, headers: Iterator[Header]) -> Iterator[Block]:
    change = KnownChange()
    try:
        with closing(parallel_map(partial(_read_and_verify, node), headers)) as blocks:
            for block in blocks:
                change.vouch_for(block.envelopes)
                yield block
    except ChildLost as fault:
        raise NodeUnavailable(str(fault)) from None


def _read_and_verify(node: Node, header: Header) -> Block:
    block = read_block(node, header)
    for envelope in block.envelopes:
        envelope.verify_ahead(mined=True)
    return block

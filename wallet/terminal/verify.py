"""Checking a proof or an archive, with no trust in whoever made it."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from indexer.errors import GameChainError
from indexer.node.chain import chain_info, hash_at, headers, read_blocks
from indexer.node.rpc import Forbidden, Node, NodeUnavailable, RpcError
from indexer.protocol.envelope import MEMPOOL, Envelope
from indexer.records import archive, car, proof
from indexer.records.replay import BadRecord, Replayed
from indexer.referee.verdict import Moment
from indexer.text import counted
from wallet.terminal import display
from wallet.terminal.context import Setup, setup
from wallet.view import View

app = typer.Typer()

MAX_MEGABYTES = 50
MAX_BLOCKS = 1000
"""A week of mainnet, and about 1.5 GB to read."""

_NO_CHAIN = "Whether the blocks are on the best chain is not checked: no node was asked."
_NO_DEPTH = (
    "The Merkle branches' depth is not checked: only a node that has had the blocks can tell it. "
    "None of them leads through a 64-byte transaction."
)
_NO_BLOCKS = "It has no blocks, so it can't show that these messages were mined, or when."
_FORGEABLE = "Forgeable, so anyone may have made them:"
_UNCONSENTED = "Others' tables, at which the player never moved:"


class _Scan(NamedTuple):
    """The search of the node's blocks for messages that a file leaves out."""

    statement: str
    """Which blocks were scanned, and why no others."""
    heights: range = range(0)
    covers_game: bool = False
    found: proof.Completed | None = None

    @classmethod
    def skipped(cls, why: str) -> "_Scan":
        return cls(
            "No block was scanned for messages that are left out, such as a competing reply that "
            f"was mined first: {why}."
        )

    def fields(self) -> dict[str, Any]:
        heights, found = self.heights, self.found
        return {
            "omissions_checked": self.covers_game,
            "scanned": {"first": heights[0], "last": heights[-1]} if heights else None,
            "left_out": [one.txid.hex() for one in found.left_out] if found else None,
            "chain_standing": found.game.standing if found else None,
        }


@app.command()
def verify(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A proof, or a CAR archive.")],
    offline: Annotated[bool, typer.Option("--offline", help="Ask no node.")] = False,
    max_size: Annotated[
        int, typer.Option(min=1, max=10_000, metavar="MB", help="Refuse a larger file.")
    ] = MAX_MEGABYTES,
    max_blocks: Annotated[
        int,
        typer.Option(min=0, metavar="N", help="Scan so many blocks for what a proof leaves out."),
    ] = MAX_BLOCKS,
) -> None:
    """Check a game's proof or an archive, and print the result."""
    it, data = setup(context), _read(file, max_size)
    try:
        found, lines = (
            _archive(it, data) if car.is_car(data) else _proof(it, data, offline, max_blocks)
        )
    except BadRecord as fault:
        raise GameChainError(f"{file} does not hold: {fault}") from None
    it.say(found, lines)
    if it.as_json and not found["omissions_checked"]:
        it.note(found["limits"][-1])


def _read(file: Path, megabytes: int) -> bytes:
    # By reading, since a pipe has no size to ask for.
    data = bytearray()
    with file.open("rb") as stream:
        while chunk := stream.read(10**6):
            data += chunk
            if len(data) > megabytes * 10**6:
                raise GameChainError(f"{file} is over {megabytes} MB: --max-size admits more")
    return bytes(data)


def _proof(
    it: Setup, data: bytes, offline: bool, max_blocks: int
) -> tuple[dict[str, Any], list[str]]:
    node = None if offline else it.node
    proven = proof.check(data, partial(_count_transactions, node) if node else None)
    if node:
        height, confirmations = _locate(node, proven)
        scan = _scan(it, node, proven, proven.span(height), height + confirmations - 1, max_blocks)
    else:
        confirmations = None
        scan = _Scan.skipped("--offline was given" if offline else "no node is set")
    limits = [
        *([] if node else [_NO_CHAIN]),
        *([] if proven.depth_checked else [_NO_DEPTH]),
        scan.statement,
    ]
    lines = [
        *display.game_lines(_view(proven.replayed, proven.time), it.names),
        "",
        f"The proof holds: {len(proven.replayed.messages)} messages, in a run of {proven.blocks} "
        f"{proven.network} blocks worth about {proven.work:.3g} hashes.",
        *([f"The blocks are on the node's best chain, {confirmations} deep."] if node else []),
        *limits,
    ]
    found = {"network": proven.network, "work": proven.work, "confirmations": confirmations}
    checked = {"depth_checked": proven.depth_checked, "limits": limits}
    return _summary(proven.replayed) | found | checked | scan.fields(), lines


@contextmanager
def _asking() -> Iterator[None]:
    try:
        yield
    except GameChainError as fault:
        raise GameChainError(f"{fault}. --offline checks the proof without a node") from None


def _count_transactions(node: Node, blocks: list[bytes]) -> list[int]:
    with _asking():
        found = node.batch("getblockheader", ([block.hex()] for block in blocks))
    return [0 if isinstance(header, RpcError) else header.get("nTx", 0) for header in found]


def _locate(node: Node, proven: proof.Proven) -> tuple[int, int]:
    """The height and the confirmations of the proof's last block."""
    with _asking():
        network = chain_info(node).network
        [header] = node.batch("getblockheader", [[proven.tip.hex()]])
    if network != proven.network:
        cause = f"it is of {proven.network}, and the node is on {network}"
    elif isinstance(header, RpcError) or header["confirmations"] < 1:
        cause = f"block {proven.tip.hex()} is not on the node's best chain"
    else:
        return header["height"], header["confirmations"]
    raise BadRecord(f"{cause} (--offline checks the rest)")


def _scan(it: Setup, node: Node, proven: proof.Proven, own: range, tip: int, limit: int) -> _Scan:
    """`own` are the heights of the game's blocks. Raises BadRecord if they contradict the proof."""
    if not limit:
        return _Scan.skipped("--max-blocks is 0")
    with _asking():
        kept = range(node.call("getblockchaininfo").get("pruneheight", 0), tip + 1)
    if not (heights := _heights_to_scan(own, kept, limit)):
        return _Scan.skipped("the node has pruned them all")
    if sys.stderr.isatty():
        it.note(f"Scanning {counted(len(heights), 'block')}. --max-blocks sets how many.")
    try:
        found = proof.complete(proven, own[-1], _read_messages(node, heights, own[-1], proven.tip))
    except Forbidden:
        return _Scan.skipped("the node forbids getblock or getblockhash")
    except NodeUnavailable:
        with _asking():
            raise
    lacks = counted(len(found.left_out), "message")
    if found.contradiction:
        first = f" (first {found.left_out[0].txid.hex()})" if found.left_out else ""
        raise BadRecord(
            f"it leaves out {lacks}{first}, by a scan of {_named(heights)}: {found.contradiction}"
        )
    outcome = (
        f"the proof lacks {lacks}. The game is now {found.game.standing}, with the same result"
        if found.left_out
        else "there is none"
    )
    sentences = [
        f"Scanned {_named(heights)} for messages that are left out: {outcome}.",
        *_gaps(heights, own, kept),
    ]
    return _Scan(" ".join(sentences), heights, own[0] in heights and own[-1] in heights, found)


def _heights_to_scan(own: range, kept: range, limit: int) -> range:
    """The game's own blocks first. Earlier and later ones share what is left of the limit.

    A long game is scanned from its table on, since its author can put off its end at will.
    """
    start = max(own.start, kept.start)
    spare = max(limit - len(range(start, own.stop)), 0)
    later = min(kept.stop - own.stop, (spare + 1) // 2)
    start = max(start - (spare - later), kept.start)
    return range(start, min(start + limit, kept.stop))


def _read_messages(
    node: Node, heights: range, anchor_height: int, anchor: bytes
) -> Iterator[tuple[Moment, Sequence[Envelope]]]:
    """Of every one of the blocks, on a chain that has the anchor. Raises NodeUnavailable."""
    last = None
    with closing(read_blocks(node, headers(node, heights[0], heights[-1], None))) as blocks:
        for last in blocks:
            yield Moment(last.height, last.median_time), last.envelopes
    if (
        not last
        or hash_at(node, heights[-1]) != last.hash
        or hash_at(node, anchor_height) != anchor
    ):
        raise NodeUnavailable("the node's best chain changed during the scan: try again")


def _gaps(heights: range, own: range, kept: range) -> Iterator[str]:
    """A sentence on each run of blocks that was not scanned."""
    if earlier := range(heights.start):
        why = "the node has pruned them" if heights.start == kept.start else "over --max-blocks"
        what = (
            f"The game begins at {own.start}, so the result is not checked"
            if own.start in earlier
            else "A reply can be mined there, before its table"
        )
        yield f"Not scanned: {_named(earlier)} ({why}). {what}."
    if later := range(heights.stop, kept.stop):
        what = (
            f"The proof runs to {own[-1]}, so the result is not checked: --max-blocks "
            f"{own.stop - heights.start} reaches that"
            if own[-1] in later
            else "The game may go on there"
        )
        yield f"Not scanned: {_named(later)} (over --max-blocks). {what}."


def _named(heights: range) -> str:
    return f"blocks {heights[0]} to {heights[-1]}" if len(heights) > 1 else f"block {heights[0]}"


def _archive(it: Setup, data: bytes) -> tuple[dict[str, Any], list[str]]:
    root, games, player = archive.check(data)
    groups: dict[str, list[str]] = {"": [], _UNCONSENTED: [], _FORGEABLE: []}
    summaries = []
    for one in games:
        shown = display.game_lines(_view(one, one.messages[-1].moment.time), it.names)
        counts = player is None or one.game.counts_for(player)
        heading = "" if counts else _FORGEABLE if one.game.forgeable else _UNCONSENTED
        groups[heading] += shown if len(games) == 1 else [f"{shown[0]}: {shown[-1]}"]
        summaries.append(_summary(one) | ({"counts": counts} if player else {}))
    lines = groups.pop("")
    for heading, its in groups.items():
        lines += ["", heading, *its] if its else []
    scan = _Scan.skipped("an archive names no blocks, so ask for the game's proof")
    limits = [_NO_BLOCKS, scan.statement]
    lines += "", f"The archive {car.name(root)} holds: its signatures and rules give what it says."
    if player:
        own = sum(one["counts"] for one in summaries)
        lines.append(f"Games that count for {player.hex()}: {own} of {len(games)}.")
    found = {"root": car.name(root), "player": player and player.hex(), "games": summaries}
    return found | {"limits": limits} | scan.fields(), lines + limits


def _view(replayed: Replayed, time: int) -> View:
    return View(*replayed, Moment(MEMPOOL, time))


def _summary(replayed: Replayed) -> dict[str, Any]:
    game, conditions = replayed.game, replayed.game.conditions
    result = game.play.result if game.play else None
    return {
        "game_id": game.id.hex(),
        "game": conditions.game if conditions else None,
        "players": [key.hex() for key in (conditions.players if conditions else ())],
        "forgeable": game.forgeable,
        "status": game.status,
        "plies": game.plies,
        "result": result and asdict(result.outcome) | {"reason": result.reason},
    }

"""Checking a proof or an archive, with no trust in whoever made it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from indexer.errors import GameChainError
from indexer.node.chain import chain_info
from indexer.node.rpc import Node, RpcError
from indexer.records import archive, car, proof
from indexer.records.replay import BadRecord, Replayed
from indexer.referee.conditions import Auth
from wallet.terminal import display
from wallet.terminal.context import Setup, setup

app = typer.Typer()

MAX_MEGABYTES = 50

_OMISSIONS = (
    "It can't show that nothing is left out, such as a competing reply that was mined first."
)
_NO_CHAIN = "Whether the blocks are on the best chain is not checked: no node was asked."
_NO_DEPTH = (
    "The Merkle branches' depth is not checked: only a node that has had the blocks can tell it. "
    "None of them leads through a 64-byte transaction."
)
_NO_BLOCKS = "It has no blocks, so it can't show that these messages were mined, or when."


@app.command()
def verify(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A proof, or a CAR archive.")],
    offline: Annotated[bool, typer.Option("--offline", help="Ask no node.")] = False,
    max_size: Annotated[
        int, typer.Option(min=1, max=10_000, metavar="MB", help="Refuse a larger file.")
    ] = MAX_MEGABYTES,
) -> None:
    """Check a game's proof or an archive, and print the result."""
    it, data = setup(context), _read(file, max_size)
    try:
        it.say(*(_archive(it, data) if car.is_car(data) else _proof(it, data, offline)))
    except BadRecord as fault:
        raise GameChainError(f"{file} does not hold: {fault}") from None


def _read(file: Path, megabytes: int) -> bytes:
    # By reading, since a pipe has no size to ask for.
    data = bytearray()
    with file.open("rb") as stream:
        while chunk := stream.read(10**6):
            data += chunk
            if len(data) > megabytes * 10**6:
                raise GameChainError(f"{file} is over {megabytes} MB: --max-size admits more")
    return bytes(data)


def _proof(it: Setup, data: bytes, offline: bool) -> tuple[dict[str, Any], list[str]]:
    node = None if offline else it.node
    proven = proof.check(data, partial(_count_transactions, node) if node else None)
    confirmations = _confirmations(node, proven) if node else None
    limits = [
        *([] if node else [_NO_CHAIN]),
        *([] if proven.depth_checked else [_NO_DEPTH]),
        _OMISSIONS,
    ]
    lines = [
        *display.game_lines(*proven.replayed, it.names, proven.time),
        "",
        f"The proof holds: {len(proven.replayed.messages)} messages, in a run of {proven.blocks} "
        f"{proven.network} blocks worth about {proven.work:.3g} hashes.",
        *([f"The blocks are on the node's best chain, {confirmations} deep."] if node else []),
        *limits,
    ]
    found = {"network": proven.network, "work": proven.work, "confirmations": confirmations}
    checked = {"depth_checked": proven.depth_checked, "limits": limits}
    return _summary(proven.replayed) | found | checked, lines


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


def _confirmations(node: Node, proven: proof.Proven) -> int:
    with _asking():
        network = chain_info(node).network
        [header] = node.batch("getblockheader", [[proven.tip.hex()]])
    if network != proven.network:
        cause = f"it is of {proven.network}, and the node is on {network}"
    elif isinstance(header, RpcError) or header["confirmations"] < 1:
        cause = f"block {proven.tip.hex()} is not on the node's best chain"
    else:
        return int(header["confirmations"])
    raise BadRecord(f"{cause} (--offline checks the rest)")


def _archive(it: Setup, data: bytes) -> tuple[dict[str, Any], list[str]]:
    root, games = archive.check(data)
    lines = []
    for one in games:
        shown = display.game_lines(*one, it.names, one.messages[-1].moment.time)
        lines += shown if len(games) == 1 else [f"{shown[0]}: {shown[-1]}"]
    summaries = [_summary(one) for one in games]
    forgeable = sum(one["forgeable"] for one in summaries)
    lines += [
        "",
        f"The archive {car.name(root)} holds: its signatures and rules give what it says.",
        *([f"Forgeable games among these: {forgeable}."] if forgeable and len(games) > 1 else []),
        _NO_BLOCKS,
        _OMISSIONS,
    ]
    return {"root": car.name(root), "games": summaries, "limits": [_NO_BLOCKS, _OMISSIONS]}, lines


def _summary(replayed: Replayed) -> dict[str, Any]:
    game, conditions = replayed.game, replayed.game.conditions
    result = game.play.result if game.play else None
    return {
        "game_id": game.id.hex(),
        "game": conditions.game if conditions else None,
        "players": [key.hex() for key in (conditions.players if conditions else ())],
        "forgeable": bool(conditions and conditions.auth is Auth.SIGNATURE),
        "status": game.status,
        "plies": game.plies,
        "result": result and asdict(result.outcome) | {"reason": result.reason},
    }

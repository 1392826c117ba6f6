"""A game with the evidence that it was mined. docs/proofs.md gives the format and its limits."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any, NamedTuple

from indexer.protocol import merkle
from indexer.protocol.envelope import Envelope
from indexer.protocol.messages import Message, Protocol
from indexer.records import headers as header_chain
from indexer.records.headers import TIME_SPAN as TIME_SPAN
from indexer.records.replay import (
    MAX_MESSAGES,
    BadRecord,
    Replayed,
    read_envelope,
    replay,
    require_format,
)
from indexer.referee.game import Game
from indexer.referee.play import Result
from indexer.referee.referee import Judged, Referee
from indexer.referee.verdict import Moment

FORMAT, VERSION = "gamechain-proof", 1

# Parsed, a byte of brackets or commas takes up to 40 of memory. A proof has far fewer than these.
_BYTES_PER_DELIMITER = 24
_FREE_DELIMITERS = 10_000


class Proven(NamedTuple):
    replayed: Replayed
    network: str
    tip: bytes
    """The hash of the last block, which commits to all the others."""
    blocks: int
    """From that of the game's first message. Earlier ones may be anyone's, and prove nothing."""
    work: int
    """The hashes that it takes, on average, to mine those."""
    time: int
    depth_checked: bool
    """Whether each branch is known to be as deep as its block's Merkle tree."""
    tip_index: int
    """Of the last header. A message's height is such an index too: a proof has no heights."""

    def span(self, tip_height: int) -> range:
        """The heights from the table's block to the proof's last."""
        return range(
            tip_height - self.tip_index + self.replayed.game.created.height, tip_height + 1
        )


class Completed(NamedTuple):
    """A proof's game, refereed again together with what some blocks hold."""

    game: Game
    left_out: list[Judged]
    """The messages that change the game, and that the proof lacks."""
    contradiction: str | None
    """What they make false. A proof that is only out of date after its result has none."""


TransactionCounts = Callable[[list[bytes]], list[int]]
"""Gives the number of transactions in each block, by its hash, or 0 where that is not known."""


def write(
    network: str, replayed: Replayed, first_height: int, headers: Sequence[bytes]
) -> dict[str, Any]:
    """`headers` are consecutive, and the first is at `first_height`."""
    envelopes = [judged.envelope for judged in replayed.messages]
    return {
        "format": FORMAT,
        "version": VERSION,
        "network": network,
        **_claims(replayed, headers),
        "headers": [header.hex() for header in headers],
        "transactions": [
            {
                "hex": one.raw.hex(),
                "block": one.height - first_height,
                "index": one.tx_index,
                "branch": [
                    one.branch[at : at + 32][::-1].hex() for at in range(0, len(one.branch), 32)
                ],
            }
            for one in sorted(envelopes, key=lambda one: (one.height, one.tx_index))
        ],
    }


def check(data: bytes, count: TransactionCounts | None = None) -> Proven:
    """Work, then branches, then signatures and the referee. Raises BadRecord with the cause."""
    delimiters = sum(map(data.count, (b"[", b"{", b",")))
    if delimiters > _FREE_DELIMITERS + len(data) // _BYTES_PER_DELIMITER:
        raise BadRecord("it has far more parts than a proof of its size")
    try:
        proof = json.loads(data)
    except (ValueError, RecursionError):
        raise BadRecord("it is neither JSON nor a CAR archive") from None
    require_format(proof, FORMAT, VERSION)
    try:
        return _check(proof, count)
    except KeyError as fault:
        raise BadRecord(f"it lacks the field {fault}") from None
    except (TypeError, ValueError):
        raise BadRecord("a field is not of its type, or not hex") from None


def _check(proof: dict[str, Any], count: TransactionCounts | None) -> Proven:
    network, headers = proof["network"], [bytes.fromhex(text) for text in proof["headers"]]
    if len(proof["transactions"]) > MAX_MESSAGES:
        raise BadRecord(f"it has more than {MAX_MESSAGES:,} messages")
    header_chain.check(network, headers)
    envelopes = [_mined(headers, entry, at) for at, entry in enumerate(proof["transactions"])]
    places = [(one.height, one.tx_index) for one in envelopes]
    if places != sorted(set(places)) or len({one.txid for one in envelopes}) != len(places):
        raise BadRecord("its transactions are not in chain order, once each")
    # The first medians are of fewer headers, and may fall. No game with a clock rests on those.
    times = accumulate((header_chain.median_time(headers, one.height) for one in envelopes), max)
    replayed = replay((one, Moment(one.height, next(times))) for one in envelopes)
    timed = replayed.game.play and replayed.game.play.clock
    if timed and places[0][0] < TIME_SPAN - 1 and not header_chain.from_genesis(headers):
        raise BadRecord("the game has a clock, and the headers that give its time are missing")
    for name, found in _claims(replayed, headers).items():
        if proof[name] != found:
            raise BadRecord(f"its {name} is not what its evidence gives, which is {found}")
    tip, own = merkle.block_hash(headers[-1]), headers[places[0][0] :]
    time = header_chain.median_time(headers, len(headers) - 1)
    depth_checked = _check_depths(headers, envelopes, count)
    work, tip_index = header_chain.work(own), len(headers) - 1
    return Proven(replayed, network, tip, len(own), work, time, depth_checked, tip_index)


def _check_depths(
    headers: list[bytes], envelopes: list[Envelope], count: TransactionCounts | None
) -> bool:
    """A header does not say how deep its tree is. Returns whether `count` told that of them all."""
    blocks = sorted({one.height for one in envelopes})
    hashes = [merkle.block_hash(headers[block]) for block in blocks]
    sizes = dict(zip(blocks, count(hashes) if count else [0] * len(blocks), strict=True))
    for at, one in enumerate(envelopes):
        size, depth = sizes[one.height], len(one.branch) // 32
        if size and (depth != merkle.depth_of(size) or one.tx_index >= size):
            raise BadRecord(
                f"transaction {at} is not in its block: a block of {size} transactions has no "
                f"Merkle branch of depth {depth} to index {one.tx_index}"
            )
        if not size and merkle.may_pass_a_leaf(one.txid, one.tx_index, one.branch):
            raise BadRecord(
                f"the Merkle branch of transaction {at} leads through what may be a transaction "
                "of 64 bytes: only a node that has had the block can tell"
            )
    return all(sizes.values())


def _claims(replayed: Replayed, headers: Sequence[bytes]) -> dict[str, Any]:
    """What the proof says that it shows, so that a part which is cut off is missed."""
    game = replayed.game
    return {
        "game_id": game.id.hex(),
        "standing": str(game.standing),
        "messages": len(replayed.messages),
        "tip": merkle.block_hash(headers[-1]).hex(),
    }


def _mined(headers: list[bytes], entry: dict[str, Any], at: int) -> Envelope:
    block, index = entry["block"], entry["index"]
    if type(block) is not int or type(index) is not int or not 0 <= block < len(headers):
        raise BadRecord(f"transaction {at} names a block that is not there")
    envelope = read_envelope(entry["hex"], block, index, f"transaction {at}")
    envelope.branch = b"".join(bytes.fromhex(text)[::-1] for text in entry["branch"])
    if not merkle.proves(headers[block], envelope.txid, index, envelope.branch):
        raise BadRecord(f"transaction {at} is not in its block: its Merkle branch leads elsewhere")
    return envelope


def complete(
    proven: Proven, tip_height: int, blocks: Iterable[tuple[Moment, Sequence[Envelope]]]
) -> Completed:
    """`blocks` are in order, and of the chain in which the proof's tip has that height. For any
    block that is not among them, the proof's own messages stand in."""
    claimed, offset = proven.replayed, tip_height - proven.tip_index
    mined: dict[int, list[tuple[Envelope, Moment]]] = defaultdict(list)
    for one in sorted(claimed.messages, key=lambda one: one.envelope.tx_index):
        height = one.envelope.height + offset
        # A message that waited has its parent's time, and waits here too.
        mined[height].append(
            (replace(one.envelope, height=height), Moment(height, one.moment.time))
        )
    for now, envelopes in blocks:
        mined[now.height] = [(one, now) for one in envelopes if _may_be_of(claimed.game, one)]
    referee = Referee()
    effective = {
        judged.txid: judged
        for height in sorted(mined)
        for envelope, now in mined[height]
        for judged in referee.submit(envelope, now)
        if judged.verdict.effective
    }
    game, shown = referee.threads.get(claimed.game.id), {one.txid for one in claimed.messages}
    if not isinstance(game, Game):
        raise BadRecord("the node's block does not hold its table")
    left_out = [judged for txid, judged in effective.items() if txid not in shown]
    return Completed(game, left_out, _contradiction(claimed, game, effective))


def _may_be_of(game: Game, envelope: Envelope) -> bool:
    """A reply does not name its game. With no other table, those of other games wait for ever."""
    message = envelope.message
    is_reply = isinstance(message, Message) and envelope.protocol is Protocol.PLAY
    return envelope.txid == game.id or (is_reply and bool(message.previous))


def _contradiction(claimed: Replayed, game: Game, effective: dict[bytes, Judged]) -> str | None:
    if _result(game) != _result(claimed.game):
        return f"the game is {game.standing}, and not {claimed.game.standing}"
    # The same seat may win other moves, or be another player's under other conditions.
    for one in claimed.messages:
        found = effective.get(one.txid)
        if not one.verdict.reason and (found is None or found.verdict.reason):
            return f"its {one.message.type} {one.txid.hex()} is rejected"
    return None


def _result(game: Game) -> Result | None:
    return game.play.result if game.play else None

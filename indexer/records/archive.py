"""A game, or a player's games, as content-addressed IPLD. docs/proofs.md gives the format."""

from collections.abc import Mapping
from typing import NamedTuple

from indexer.games.editions import LATEST
from indexer.protocol.messages import Type
from indexer.records import car
from indexer.records.car import Blocks
from indexer.records.embedded import RECORDS
from indexer.records.replayed import (
    MAX_MESSAGES,
    BadRecord,
    Replayed,
    read_envelope,
    replay,
    require_format,
)
from indexer.records.transcript import Transcript
from indexer.referee.referee import Judged
from indexer.referee.verdict import Moment

GAME_FORMAT, PLAYER_FORMAT, VERSION = "gamechain-game", "gamechain-player", 1


class Archived(NamedTuple):
    root: bytes
    games: list[Replayed]


def put_game(blocks: Blocks, replayed: Replayed) -> bytes:
    """Nothing in it depends on the index or on heights."""
    game = replayed.game
    links: dict[bytes, bytes] = {}
    last = None
    for judged in replayed.messages:
        # A second reply that only flags its author can be sent at any time.
        if not judged.verdict.marks_only:
            envelope = judged.envelope
            message = {
                "txid": envelope.txid.hex(),
                "type": str(envelope.message.type),
                "transaction": envelope.transaction.stripped.hex(),
                "time": judged.moment.time if game.play and game.play.clock else None,
                "parent": last,
            }
            last = links[envelope.txid] = car.put(blocks, message)
    record = None
    if game.conditions and game.conditions.game in RECORDS:
        media_type, write = RECORDS[game.conditions.game]
        text = write(Transcript.of(*replayed))
        record = car.put(blocks, {"media-type": media_type, "text": text})
    root = {
        "format": GAME_FORMAT,
        "version": VERSION,
        "id": game.id.hex(),
        "game": game.conditions.game if game.conditions else None,
        "players": [key.hex() for key in (game.conditions.players if game.conditions else ())],
        "standing": str(game.standing),
        "record": record,
        "messages": last,
        "endings": [links[judged.txid] for judged in _endings(replayed)],
    }
    return car.put(blocks, root)


def put_player(blocks: Blocks, key: bytes, games: Mapping[bytes, bytes]) -> bytes:
    """`games` holds the CID of each game by its id."""
    links = [games[id] for id in sorted(games)]
    root = {"format": PLAYER_FORMAT, "version": VERSION, "key": key.hex(), "games": links}
    return car.put(blocks, root)


def check(data: bytes) -> Archived:
    """Referee each game from its transactions, and require that it gives the very same blocks."""
    root, blocks = car.read(data)
    try:
        top = blocks[root]
        if top.get("format") != PLAYER_FORMAT:
            return Archived(root, [_check_game(blocks, root)])
        require_format(top, PLAYER_FORMAT, VERSION)
        key = bytes.fromhex(top["key"])
        ids = {}
        for cid in dict.fromkeys(top["games"]):
            game = blocks[cid]
            if top["key"] not in game["players"]:
                raise BadRecord("it holds a game in which its player has no seat")
            ids[bytes.fromhex(game["id"])] = cid
        if put_player({}, key, ids) != root:
            raise BadRecord("its list of games is out of order, or has one twice")
        # Each game has an id of its own, so the first that borrows another's messages fails.
        games = [_check_game(blocks, cid) for cid in top["games"]]
        return Archived(root, games)
    except KeyError:
        raise BadRecord("a block or a field is missing") from None
    except (TypeError, ValueError, AttributeError, OverflowError):
        raise BadRecord("a field is not of its type") from None


def _check_game(blocks: Blocks, root: bytes) -> Replayed:
    require_format(blocks[root], GAME_FORMAT, VERSION)
    chain: list[tuple[str, int]] = []
    link = blocks[root]["messages"]
    while link is not None:
        if len(chain) >= MAX_MESSAGES:
            raise BadRecord(f"it has a game of more than {MAX_MESSAGES:,} messages")
        message = blocks[link]
        text, time, link = message["transaction"], message["time"] or 0, message["parent"]
        if type(text) is not str or type(time) is not int:
            raise TypeError
        chain.append((text, time))
    # An archive has no heights, so the blocks that a claim of time needs rest on its word too.
    replayed = replay(
        (
            read_envelope(text, 0, at, f"message {at}"),
            Moment(at * LATEST.blocks_before_timeout, time),
        )
        for at, (text, time) in enumerate(reversed(chain))
    )
    expected: Blocks = {}
    if put_game(expected, replayed) != root or not expected.keys() <= blocks.keys():
        raise BadRecord(
            f"what it says of game {replayed.game.id.hex()} is not what the messages give"
        )
    return replayed


def _endings(replayed: Replayed) -> list[Judged]:
    """The message that ended the game, and the other players' answers to it."""
    play = replayed.game.play
    accepted = [judged for judged in replayed.messages if not judged.verdict.reason]
    if play and play.claim:
        start = [judged.txid for judged in accepted].index(play.claim.thread[0])
        return accepted[start:]
    if play and play.result and play.result.outcome.draw:
        offers = (at for at, one in enumerate(accepted) if one.envelope.message.type is Type.PTD)
        return accepted[max(offers, default=len(accepted)) :]
    return []

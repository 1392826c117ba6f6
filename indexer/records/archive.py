"""A game, or a player's games, as content-addressed IPLD. docs/proofs.md gives the format."""

from collections.abc import Mapping
from typing import NamedTuple

from indexer.games.chess import Chess
from indexer.games.editions import LATEST
from indexer.games.goban import COLOURS, Setup, read_node
from indexer.games.record import Move
from indexer.games.sgf import sgf_grammar
from indexer.protocol.messages import Type
from indexer.records import car
from indexer.records.car import Blocks
from indexer.records.export import Transcript, label
from indexer.records.replay import (
    MAX_MESSAGES,
    BadRecord,
    Replayed,
    read_envelope,
    replay,
    require_format,
)
from indexer.referee.play import Ending
from indexer.referee.referee import Judged
from indexer.referee.verdict import Moment
from indexer.text import printable

GAME_FORMAT, PLAYER_FORMAT, VERSION = "gamechain-game", "gamechain-player", 1
_TERMINATIONS = {Ending.TIMEOUT: "time forfeit", Ending.FORFEIT: "rules infraction"}
_SGF_ENDINGS = {Ending.CONCESSION: "Resign", Ending.TIMEOUT: "Time", Ending.FORFEIT: "Forfeit"}


class Archived(NamedTuple):
    root: bytes
    games: list[Replayed]
    player: bytes | None = None
    """The key, if it is a player's archive."""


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
    if game.conditions and game.conditions.game in _EMBEDDED:
        media_type, write = _EMBEDDED[game.conditions.game]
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
        return Archived(root, games, key)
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
    # An archive has no heights, so the blocks that a claim of time needs are taken on trust.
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


# The PGN and SGF inside an archive of version 1. An archive is checked by writing it again, so not
# a byte of this text may change. That is why it shares nothing with the exports, which may grow.


def _pgn(game: Transcript) -> str:
    conditions, start = game.conditions, Chess.start(2, game.options, game.id.hex())
    control, set_up = conditions.time_control, "fen" in game.options or start.chess960
    result = (
        {0: "1-0", 1: "0-1", None: "1/2-1/2"}[game.result.outcome.winner] if game.result else "*"
    )
    tags = {
        "Event": label(game.options.get("event")) or "GameChain game",
        "Site": "GameChain",
        "Date": "????.??.??",
        "Round": "-",
        "White": conditions.players[0].hex(),
        "Black": conditions.players[1].hex(),
        "Result": result,
        "WhiteName": label(conditions.names[0]),
        "BlackName": label(conditions.names[1]),
        "GameId": game.id.hex(),
        "LastTxid": game.head.hex(),
        "Auth": conditions.auth,
        "TimeControl": control and f"{'1/' * (control.type == 'fixed')}{control.seconds}",
        "Termination": game.result and _TERMINATIONS.get(game.result.reason, "normal"),
        "Variant": "Chess960" if start.chess960 else None,
        "SetUp": "1" if set_up else None,
        "FEN": start.describe() if set_up else None,
    }
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"'})
    lines = [*(f'[{n} "{value.translate(escapes)}"]' for n, value in tags.items() if value), ""]
    number = start.number
    for txid, seat, _, notation in game.moves:
        lines.append(f"{number}{'...' if seat else '.'} {notation} {{[%txid {txid.hex()}]}}")
        number += seat
    return "\n".join([*lines, result, "", ""])


def _sgf(game: Transcript) -> str:
    conditions, (goban, handicap, komi, rules) = game.conditions, Setup.of(game.options)
    stones = [goban.sgf(point) for point in handicap]
    root = {
        "FF": "4",
        "GM": "1",
        "CA": "UTF-8",
        "SZ": str(goban.width) + f":{goban.height}" * (goban.height != goban.width),
        "KM": str(komi),
        "HA": str(len(stones)) if len(stones) > 1 else None,
        "RU": rules and ("AGA" if rules == "aga" else rules.title()),
        "GN": game.id.hex(),
        "EV": label(game.options.get("event")),
        "PB": conditions.players[0].hex(),
        "PW": conditions.players[1].hex(),
        "BN": label(conditions.names[0]),
        "WN": label(conditions.names[1]),
        "RE": _sgf_result(game),
        "AU": conditions.auth,
        "LT": game.head.hex(),
    }
    setup = "AB" + "".join(f"[{point}]" for point in stones) + "PL[W]" if stones else ""
    return "\n".join([f"({_sgf_node(root)}{setup}", *map(_sgf_move, game.moves), ")\n"])


def _sgf_move(move: Move) -> str:
    node = read_node(move.data)
    assert node
    lines = sgf_grammar.text_value(node.comment).decode(errors="replace").split("\n")
    comment = "\n".join(map(printable, lines))
    point = "" if move.notation == "pass" else node.point
    return _sgf_node({node.colour: point, "TX": move.txid.hex(), "C": comment or None})


def _sgf_node(properties: Mapping[str, str | None]) -> str:
    given = ((name, value) for name, value in properties.items() if value is not None)
    return ";" + "".join(f"{n}[{sgf_grammar.escape_text(v.encode()).decode()}]" for n, v in given)


def _sgf_result(game: Transcript) -> str | None:
    if game.result is None:
        return None
    outcome = game.result.outcome
    if outcome.winner is None:
        return "0"
    return outcome.score or f"{COLOURS[outcome.winner]}+{_SGF_ENDINGS[game.result.reason]}"


_EMBEDDED = {"chess": ("application/x-chess-pgn", _pgn), "go": ("application/x-go-sgf", _sgf)}
"""Each game's media type and writer."""

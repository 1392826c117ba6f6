"""Setting a table: the conditions that an offer comes to, and the messages that state them."""

import json
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from indexer import models
from indexer.games import editions
from indexer.games.goban import Goban
from indexer.games.rules import BadOptions
from indexer.protocol.messages import Message, Protocol, Type
from indexer.referee.challenge import Challenge, FirstTurn
from indexer.referee.conditions import Auth
from indexer.referee.game import Game
from wallet.client import IndexClient
from wallet.funds.keys import Key
from wallet.view import Replay, View, local_action, require_accepted

PART_SIZE = 60_000
"""Bytes of conditions to a message, which keeps its transaction under the nodes' 100 kB."""

AUTOMATIC_HANDICAP = -1
_POINTS_PER_STONE = 100
_LABELS = {"players", "reply", "host", "host-holds-keys"}
"""Conditions that only describe the table, or that are compared apart."""


def compose(
    key: Key, game: str, players: Sequence[bytes], options: Mapping[str, Any]
) -> list[Message]:
    """The STT and the STCs, which have yet to name their parents. Raises Refused."""
    listed = [{"key": player.hex()} for player in players]
    conditions = {"game": game, "players": listed, "auth": Auth.TRANSACTION, **options}
    conditions.setdefault(editions.KEY, editions.LATEST.number)
    text = json.dumps(conditions, separators=(",", ":")).encode()
    first, *rest = (text[at : at + PART_SIZE] for at in range(0, len(text), PART_SIZE))
    # The label is signed as it is, so it must never be of anyone else's choosing.
    stt = Message(
        Protocol.PLAY, Type.STT, data=first, key=key.public, label=secrets.token_bytes(32)
    )
    messages = [stt, *(Message(Protocol.PLAY, Type.STC, data=part) for part in rest)]
    validate_table(messages)
    return messages


def validate_table(messages: Sequence[Message]) -> Game:
    """The game that an STT and its STCs would set. Raises Refused."""
    stt, now = messages[0], Replay().now
    game, verdict = Game.open(local_action(stt, stt.key), now, stt.label)
    require_accepted(verdict)
    assert game
    for stc in messages[1:]:
        require_accepted(game.judge(local_action(stc._replace(previous=game.head), stt.key), now))
    return game


def half_set(
    index: IndexClient, unconfirmed: list[bytes], messages: list[Message]
) -> tuple[Game, int] | None:
    """A table that an earlier try has left with only the first of these, and how many it has."""
    if len(messages) == 1:
        return None
    conditions = b"".join(message.data for message in messages)
    for found in index.each(models.Page[models.GameSummary], "/v1/games", status="setup"):
        if found.initiator == messages[0].key.hex():
            replay = Replay()
            replay.fetch(index, f"/v1/games/{found.id}")
            replay.add(unconfirmed)
            game = replay.game(bytes.fromhex(found.id))
            parts, odd_bytes = divmod(len(game.draft.text), PART_SIZE)
            same = parts and not odd_bytes and conditions.startswith(game.draft.text)
            if same and game.bound_table and game.initiator == messages[0].key:
                return game, parts
    return None


def settle(
    challenge: Challenge, challenger: bytes, contender: bytes, lead: float
) -> tuple[list[bytes], dict[str, Any]]:
    """The seats and conditions that a challenge comes to. `lead` is the challenger's rating less
    the contender's."""
    challenger_first = challenge.first_turn is FirstTurn.CHALLENGER or (
        challenge.first_turn is FirstTurn.AUTOMATIC and lead < 0
    )
    options = {**challenge.options, "ranked": challenge.ranked}
    if challenge.time_control:
        options["time-control"] = challenge.time_control.as_json()
    if options.get("handicap") == AUTOMATIC_HANDICAP:
        # The first seat gets the stones, and so gets none if it is the stronger.
        stones = int((-lead if challenger_first else lead) // _POINTS_PER_STONE)
        # A board that can't be is for the referee to refuse.
        with suppress(BadOptions):
            options["handicap"] = min(stones, Goban.of(options).most_handicap) if stones > 1 else 0
    return [challenger, contender][:: 1 if challenger_first else -1], options


def departures(view: View, challenge: Challenge, keys: Sequence[bytes], lead: float) -> list[str]:
    """The conditions in which the table is not what `settle` gives for the challenger and the
    contender, which `keys` are."""
    players, options = settle(challenge, keys[0], keys[1], lead)
    agreed = {"game": challenge.game, "auth": Auth.TRANSACTION, **options}
    found = {"ranked": False, **view.transcript.options}
    # An offer that names no edition may be from a wallet that knows only the first.
    named = found.setdefault(editions.KEY, editions.FIRST.number)
    agreed.setdefault(editions.KEY, named)
    changed = [name for name in {*agreed, *found} - _LABELS if agreed.get(name) != found.get(name)]
    return sorted(changed + ["players"] * (list(view.players) != players))

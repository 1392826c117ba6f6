"""The messages that set a table."""

import json
import secrets
from collections.abc import Mapping, Sequence
from typing import Any

from indexer.games import editions
from indexer.protocol.messages import Message, Protocol, Type
from indexer.referee.conditions import Auth
from indexer.referee.game import Game
from wallet.funds.keys import Key
from wallet.play.replay import Replay, local_action, require_accepted
from wallet.remote import answers
from wallet.remote.client import IndexClient

PART_SIZE = 60_000
"""Bytes of conditions to a message, which keeps its transaction under the nodes' 100 kB."""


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
    for found in index.each(answers.Page[answers.Game], "/v1/games", status="setup"):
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

"""Changing a key's profile."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from indexer.protocol.messages import Message, Type
from indexer.protocol.transaction import BadTransaction
from indexer.referee.profile import judge_profile, profile_message, read_profile
from wallet.play.replay import Replay, local_action, require_accepted
from wallet.play.sender import Sender, Sent
from wallet.remote import answers
from wallet.remote.client import NotIndexed


def update(sender: Sender, changes: Mapping[str, str | None]) -> Sent:
    with sender.session() as replay:
        fields = _signed_fields(sender, replay)
        for name, value in changes.items():
            if value:
                fields[name] = value
            elif value is not None:
                fields.pop(name, None)
        message = profile_message(sender.key.public, fields)
        require_accepted(judge_profile(local_action(message, sender.key.public)))
        return Sent(sender.broadcast(message).hex(), Type.PRO)


def _signed_fields(sender: Sender, replay: Replay) -> dict[str, Any]:
    """From the key's own PRO, so that no server can slip a field in."""
    player = sender.index.player(sender.key.public)
    if player and player.profile_txid:
        with suppress(NotIndexed, BadTransaction):
            found = sender.index.ask(answers.Message, f"/v1/messages/{player.profile_txid}")
            replay.add([bytes.fromhex(found.transaction)])
    replay.add(sender.purse.unconfirmed)
    for judged in reversed(replay.messages):
        message = judged.envelope.message
        own = judged.signer == sender.key.public and not judged.verdict.reason
        if own and isinstance(message, Message) and message.type is Type.PRO:
            return read_profile(message.data).fields
    return {}

"""The shapes of the API's answers, as far as ratings and a player's tree read them."""

from typing import Any

from pydantic import AwareDatetime

from wallet import answers
from wallet.answers import Answer, Count, PublicKey


class Seat(Answer):
    key: PublicKey
    consented: bool = True


class Game(answers.Game):
    game: str | None
    status: str
    players: list[Seat]
    plies: Count
    result: dict[str, Any] | None
    height: Count | None
    confirmations: Count
    updated_at: AwareDatetime


class Offer(Answer):
    id: answers.Hash
    game: Game | None


class Message(Answer):
    judged_order: Count


class Player(answers.Player):
    flags: dict[answers.Name, Count]


class Status(answers.Status):
    synced: bool
    mempool_messages: Count

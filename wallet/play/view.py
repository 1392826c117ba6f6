"""A game as the wallet's own referee finds it."""

from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import NamedTuple, Self

from indexer.protocol.envelope import MEMPOOL
from indexer.protocol.messages import Message, Type
from indexer.records.transcript import Transcript
from indexer.referee.game import Game
from indexer.referee.referee import Judged
from indexer.referee.verdict import Moment
from wallet.play.replay import Replay
from wallet.remote.client import IndexClient


class Said(NamedTuple):
    """An accepted message."""

    judged: Judged
    message: Message
    position: str
    """Names the STCs and turns before it by what they say, whatever their txids."""
    is_turn: bool

    @property
    def txid(self) -> bytes:
        return self.judged.txid

    @property
    def mark(self) -> str:
        """Names the message in that way."""
        said = f"{self.position} {self.judged.verdict.seat} {self.message.type} "
        return sha256(said.encode() + self.message.data).hexdigest()

    @property
    def position_after(self) -> str:
        return self.mark if self.is_turn or self.message.type is Type.STC else self.position

    @property
    def is_mined(self) -> bool:
        return self.judged.moment.height != MEMPOOL


@dataclass(frozen=True)
class View:
    game: Game
    messages: list[Judged]
    now: Moment

    @classmethod
    def of(cls, replay: Replay, id: bytes) -> Self:
        own = [judged for judged in replay.messages if judged.root == id]
        return cls(replay.game(id).copy(), own, replay.now)

    @property
    def id(self) -> str:
        return self.game.id.hex()

    @property
    def head(self) -> str:
        """The txid to which an answer is pinned."""
        return self.game.head.hex()

    @property
    def table(self) -> bytes:
        """The message that completes the conditions, and so vouches for all of them."""
        return [one for one in self.said if one.message.type in (Type.STT, Type.STC)][-1].txid

    @property
    def players(self) -> tuple[bytes, ...]:
        return self.game.conditions.players if self.game.conditions else ()

    @cached_property
    def transcript(self) -> Transcript:
        return Transcript.of(self.game, self.messages)

    @cached_property
    def said(self) -> list[Said]:
        found, position, steps = list[Said](), self.id, self.game.turns.steps
        for judged in self.messages:
            message = judged.envelope.message
            if judged.verdict.reason or not isinstance(message, Message):
                continue
            is_table = message.type in (Type.STT, Type.STC)
            is_turn = not is_table and steps[judged.txid] > steps[found[-1].txid]
            found.append(Said(judged, message, position, is_turn))
            position = found[-1].position_after
        return found

    @property
    def position(self) -> str:
        """As `Said.position`, for a message that is sent now."""
        return self.said[-1].position_after

    @property
    def present(self) -> list[Said]:
        """The last turn, or the table, and all that has been said since."""
        steps, step = self.game.turns.steps, self.game.turns.present
        return [one for one in self.said if steps[one.txid] == step]

    def seat(self, key: bytes) -> int | None:
        return self.players.index(key) if key in self.players else None

    def confirmations(self, said: Said) -> int:
        return self.now.tip - said.judged.moment.height + 1 if said.is_mined else 0


def game_id(index: IndexClient, prefix: str) -> bytes:
    return bytes.fromhex(index.find(prefix, Type.STT).txid)


def look(index: IndexClient, id: bytes) -> View:
    replay = Replay.at(index.status())
    replay.fetch(index, f"/v1/games/{id.hex()}")
    return View.of(replay, id)

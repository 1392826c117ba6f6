"""A game or an offer as the wallet's own referee finds it.

The API only supplies raw transactions. Every txid here is one that the wallet has hashed itself,
which is what the signing rule demands of anything that it signs.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import NamedTuple, Self

from indexer import models
from indexer.errors import GameChainError
from indexer.protocol.envelope import MEMPOOL, Envelope, open_envelope
from indexer.protocol.messages import Malformed, Message, Protocol, Type, encode
from indexer.protocol.transaction import BadTransaction
from indexer.records.export import Transcript
from indexer.records.replay import MAX_MESSAGES
from indexer.referee.game import Game
from indexer.referee.lobby import Offer
from indexer.referee.referee import Judged, Parent, Referee, Thread
from indexer.referee.verdict import Action, Moment, Reason, Verdict
from wallet.client import IndexClient, unix_time
from wallet.refusals import by_referee

MAX_BYTES = 1_000_000_000

_TABLE_PARTS = (Type.STT, Type.STC)
_SLOW_BLOCK_SECONDS = 3600
"""One gap between blocks in 400 is longer."""
_MOVES_TO_GO = 20
"""Among how many moves the time for a whole game is shared."""


class Replay:
    """A referee that is fed from an API and from the wallet's own journal."""

    def __init__(self, time: int = 0, height: int = 0) -> None:
        """At the time and the height of the chain's tip."""
        self._referee = Referee()
        self._seen: set[bytes] = set()
        self._mined: dict[bytes, Thread] | None = None
        """The games as they stood before the first unmined message."""
        self.now = Moment(MEMPOOL, time, height)
        self.messages: list[Judged] = []

    @classmethod
    def at(cls, status: models.Status) -> Self:
        return cls(unix_time(status.time), status.height or 0)

    def fetch(self, index: IndexClient, path: str) -> None:
        """Only what changed the game or offer, so that a stranger's messages cost nothing."""
        last, size = Moment(0, 0), 0
        for item in index.each(models.Page[models.Message], f"{path}/messages", effective=True):
            height = MEMPOOL if item.judged_height is None else item.judged_height
            if height != MEMPOOL and height > self.now.tip:
                self.now = Moment(MEMPOOL, unix_time(item.judged_at), height)
            moment = Moment(height, unix_time(item.judged_at), self.now.tip)
            raw, size = bytes.fromhex(item.transaction), size + len(item.transaction) // 2
            try:
                self.add([raw], moment, item.height or MEMPOOL)
            except BadTransaction:
                raise index.link.lie("sent a message that can't be read") from None
            if len(self._seen) > MAX_MESSAGES or size > MAX_BYTES:
                raise index.link.lie("sent more than a game can hold")
            if moment.height < last.height or moment.time < last.time:
                raise index.link.lie("sent messages whose times run backwards")
            last = moment

    def add(
        self, raws: Iterable[bytes], moment: Moment | None = None, height: int = MEMPOOL
    ) -> None:
        for raw in raws:
            envelope = open_envelope(raw, height, len(self._seen))
            if envelope and envelope.txid not in self._seen:
                self._seen.add(envelope.txid)
                if self._mined is None and (moment or self.now).height == MEMPOOL:
                    self._mined = {id: one.copy() for id, one in self._referee.threads.items()}
                self.messages += self._referee.submit(envelope, moment or self.now)

    def game(self, id: bytes) -> Game:
        if isinstance(thread := self._referee.threads.get(id), Game):
            return thread
        # The table may need rules that this wallet lacks: a plug-in's, or a later edition.
        details = (one.verdict.detail for one in self.messages if one.txid == id)
        cause = "".join(f": {detail}" for detail in details if detail)
        raise GameChainError(f"the API's transactions do not make up the game {id.hex()}{cause}")

    def offer(self, id: bytes) -> Offer:
        if isinstance(thread := self._referee.threads.get(id), Offer):
            return thread
        raise GameChainError(f"the API's transactions do not make up the offer {id.hex()}")

    def view(self, id: bytes) -> "View":
        own = [judged for judged in self.messages if judged.root == id]
        game = self.game(id).copy()
        mined = game if self._mined is None else self._mined.get(id)
        return View(game, own, self.now, mined if isinstance(mined, Game) else None)


class Accepted(NamedTuple):
    """An accepted message of a game."""

    judged: Judged
    position_id: str
    """Of the position in which it was sent. It is a hash of the contents of the STCs and turns so
    far, and not of their txids, so it stays the same if a miner rewrites one of those."""
    is_turn: bool

    @property
    def txid(self) -> bytes:
        return self.judged.txid

    @property
    def message(self) -> Message:
        return self.judged.message

    @property
    def seat(self) -> int | None:
        return self.judged.verdict.seat

    @property
    def content_id(self) -> str:
        """A hash of the position, the sender and the message's contents."""
        head = f"{self.position_id} {self.seat} {self.message.type} "
        return sha256(head.encode() + self.message.data).hexdigest()

    @property
    def next_position_id(self) -> str:
        moves_on = self.is_turn or self.message.type is Type.STC
        return self.content_id if moves_on else self.position_id

    @property
    def is_mined(self) -> bool:
        return self.judged.moment.height != MEMPOOL


@dataclass(frozen=True)
class View:
    """A game at one moment, with its messages, mined or not."""

    game: Game
    messages: list[Judged]
    now: Moment
    mined_game: Game | None = None

    @cached_property
    def mined(self) -> "View | None":
        """The game without its unmined messages, on which the clocks run. None until the whole
        table is mined."""
        if not (self.mined_game and self.mined_game.play):
            return None
        if self.mined_game is self.game:
            return self
        messages = [one for one in self.messages if one.moment.height != MEMPOOL]
        return View(self.mined_game, messages, self.now, self.mined_game)

    def mined_with_own(self, key: bytes, unlisted: Iterable[Envelope] = ()) -> "View | None":
        """The mined game, and after it the key's own unmined messages. No other player can take
        any of that back. `unlisted` are further messages of the key's, which `messages` lacks."""
        if (mined := self.mined) is None:
            return None
        unmined = self.messages[len(mined.messages) :]
        own = [one.envelope for one in unmined if one.bound and one.signer == key]
        if not (own := [*own, *unlisted]):
            return mined
        game, referee = mined.game.copy(), Referee()
        parent = Parent(Protocol.PLAY, game.id)
        referee.restore({one.txid: parent for one in mined.messages}, [game])
        judged = [one for envelope in own for one in referee.submit(envelope, self.now) if one.root]
        return View(game, mined.messages + judged, self.now, mined.game)

    @property
    def id(self) -> str:
        return self.game.id.hex()

    @property
    def head(self) -> str:
        """The txid to which an answer is pinned."""
        return self.game.head.hex()

    @property
    def terms_id(self) -> str:
        """A hash of the game's id and of every byte of its conditions."""
        parts = [one for one in self.accepted if one.message.type in _TABLE_PARTS]
        return parts[-1].next_position_id

    @property
    def position_pin(self) -> str:
        """To which a move is pinned. Unlike the head, it does not change with a draw offer."""
        play = self.game.play
        state = (play.status, play.turn, sorted(play.active)) if play else None
        return sha256(f"{self.position_id} {state}".encode()).hexdigest()

    @property
    def players(self) -> tuple[bytes, ...]:
        return self.game.players

    @cached_property
    def transcript(self) -> Transcript:
        return Transcript.of(self.game, self.messages)

    @cached_property
    def accepted(self) -> list[Accepted]:
        found, position_id, steps = list[Accepted](), self.id, self.game.turns.steps
        for judged in self.messages:
            if judged.verdict.reason:
                continue
            is_table = judged.message.type in _TABLE_PARTS
            is_turn = not is_table and steps[judged.txid] > steps[found[-1].txid]
            found.append(Accepted(judged, position_id, is_turn))
            position_id = found[-1].next_position_id
        return found

    @property
    def position_id(self) -> str:
        """As `Accepted.position_id`, for a message that is sent now."""
        return self.accepted[-1].next_position_id

    @property
    def since_last_turn(self) -> list[Accepted]:
        """The last turn, or the table, and every message after it."""
        steps, step = self.game.turns.steps, self.game.turns.present
        return [one for one in self.accepted if steps[one.txid] == step]

    def seat(self, key: bytes) -> int | None:
        return self.game.seat(key)

    def is_turn_of(self, key: bytes) -> bool:
        turn = self.game.play.turn if self.game.play else None
        return turn is not None and turn == self.seat(key)

    def needs(self, seat: int | None) -> bool:
        """Whether the game can't go on until the seat has moved, or answered a claim."""
        return bool(self.game.play and seat in self.game.play.actors)

    def has_consented(self, key: bytes) -> bool:
        """Whether the key has set the table or made a move, in a message that is not forgeable."""
        own = (one for one in self.messages if one.bound and one.signer == key)
        return any(one.txid == self.game.id or one.verdict.ply for one in own)

    def time_left(self, seat: int) -> tuple[int, bool] | None:
        """The seconds on the seat's clock, and whether it runs. None if the game has no clock, or
        its end is mined. An unmined message stops no clock."""
        mined = (self.mined or self).game.play
        if not (self.game.play and self.game.play.clock and mined and mined.clock) or mined.over:
            return None
        clock = self.game.play.clock
        due = mined.clock.deadlines[seat] or clock.deadlines[seat]
        return (due - self.now.time, True) if due else (clock.banks[seat], False)

    def blocks_left(self, seat: int) -> int | None:
        """Within how many blocks the seat's next message should be mined, even if they are slow.
        None if no clock can run out."""
        game, time = (self.mined or self).game, self.time_left(seat)
        if not (time and game.conditions and game.play and (clock := game.play.clock)):
            return None
        seconds = time[0] // (_MOVES_TO_GO if clock.control.type == "absolute" else 1)
        started = clock.started if clock.deadlines[seat] else self.now.tip
        before_a_claim = started + game.conditions.edition.blocks_before_timeout - 1 - self.now.tip
        return max(seconds // _SLOW_BLOCK_SECONDS, before_a_claim, 1)

    def confirmations(self, accepted: Accepted) -> int:
        return self.now.tip - accepted.judged.moment.height + 1 if accepted.is_mined else 0


def game_id(index: IndexClient, prefix: str) -> bytes:
    return bytes.fromhex(index.find(prefix, Type.STT).txid)


def look(index: IndexClient, id: bytes) -> View:
    replay = Replay.at(index.status())
    replay.fetch(index, f"/v1/games/{id.hex()}")
    return replay.view(id)


def local_action(message: Message, author: bytes) -> Action:
    """A message that is yet to be signed, for the referee. Raises Refused if it is too long."""
    try:
        encode(message)
    except Malformed as fault:
        raise by_referee(Reason.TOO_LARGE, str(fault)) from None
    return Action.local(message, author)


def require_accepted(verdict: Verdict) -> None:
    if verdict.reason:
        raise by_referee(verdict.reason, verdict.detail or "")

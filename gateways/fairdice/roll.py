"""One roll. The host is participant 0, and on the chain it takes the last seat."""

import re
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from gateways.host.host import Host
from gateways.host.store import GuestStore
from gateways.host.table import Table
from gateways.link import Alarm
from indexer.games.dice import MAX_MODULO, MAX_TEXT, digest
from indexer.protocol.messages import Type
from wallet import Refused

TEXT_SIZE = 250

Player = Callable[[str], None]
"""Says something to a player, in this game."""


class Fail(Exception):
    """Told to the player as FAIL HOST_MESSAGE."""


@dataclass
class Stakes:
    """What a roll needs to go on after a restart."""

    name: str
    shared_text: str
    modulo: int
    own_text: str
    texts: dict[str, str | None] = field(default_factory=dict)
    """By digest, in the players' order. None until it is revealed."""
    ending: str | None = None
    """What the players are told at the end."""
    game_id: str | None = None

    @classmethod
    def fresh(cls, address: str, name: str, modulo: int) -> Self:
        head = f"{address} ^ {name} ^ {int(time.time())} ^ "
        shared_text = f"{head}{secrets.token_hex(TEXT_SIZE)}"[: TEXT_SIZE - 3] + " ^ "
        return cls(name, shared_text, modulo, secrets.token_hex(TEXT_SIZE // 2))

    def digest(self, text: str) -> str:
        return digest("tiger", self.shared_text, text)


class House(NamedTuple):
    """What all rolls share."""

    host: Host
    memory: GuestStore[Stakes]
    players: int
    seconds: float
    begun: dict[str, "Roll"]
    """By label: the rolls that a player may come back to."""


class Roll:
    def __init__(self, house: House, stakes: Stakes) -> None:
        self.stakes = stakes
        self.present: dict[Player, str | None] = {}
        """With the digest of each who has committed."""
        self._unproven: set[Player] = set()
        """Those who came back with a digest, which the other players know too."""
        self._house = house
        self._label = ""
        self._table: Table | None = None
        self._alarm: Alarm | None = None

    @property
    def over(self) -> bool:
        return self.stakes.ending is not None

    @property
    def is_open(self) -> bool:
        return not self._label and not self.over

    def resume(self, label: str, table: Table | None) -> None:
        """After a restart. Without a table, the game has ended on the chain."""
        self._label, self._table, self._house.begun[label] = label, table, self
        if table is None:
            self._end(self.stakes.ending or self._outcome() or _void("the host has stopped"))
        else:
            self._alarm = Alarm(self._house.seconds, self._time_is_up)
            self._advance()

    def set_modulo(self, text: str) -> None:
        if self.stakes.texts or len(self.present) > 1:
            raise Fail("only the first player sets the modulo, before anyone else has come")
        if not re.fullmatch("[0-9]{1,16}", text) or not 1 <= int(text) <= MAX_MODULO:
            raise Fail(f"the modulo is a number from 1 to {MAX_MODULO}")
        self.stakes.modulo = int(text)

    def commit(self, player: Player, text: str) -> None:
        texts = self.stakes.texts
        if self.present[player]:
            raise Fail("this game takes no more digests from you")
        if not self.is_open:
            raise Fail("this roll is full: send REQUEST IS_OPEN for the next")
        if not re.fullmatch("[0-9a-fA-F]{48}", text):
            raise Fail("a digest is 48 hex digits")
        if text.lower() in texts:
            raise Fail("another player has sent that digest")
        self.present[player], texts[text.lower()] = text.lower(), None
        if len(texts) < self._house.players:
            return
        try:
            table = self._open_table()
        except Refused as refusal:
            self._end(_void(str(refusal)))
            return
        self._house.memory.keep(table.label, self.stakes)
        self.resume(table.label, table)
        for one, committed in self.present.items():
            if committed and not self.over:
                self._introduce(one, committed)

    def welcome_back(self, player: Player, committed: str) -> None:
        """For a player who has sent their digest again."""
        if self.is_open:
            # Nobody else knows it yet, so their old connection is dead, and must not withdraw it.
            for one, its in self.present.items():
                if its == committed and one is not player:
                    self.present[one] = None
            return
        self._unproven.add(player)
        self._introduce(player, committed)
        if self.stakes.ending:
            player(self.stakes.ending)

    @property
    def misses_a_player(self) -> bool:
        here = self.present.values()
        return not self.over and any(one not in here for one in self.stakes.texts)

    def awaits(self, text: str) -> bool:
        """Whether the user text opens one of the digests, which proves who its sender is."""
        return self.stakes.digest(text) in self.stakes.texts

    def reveal(self, player: Player, text: str) -> None:
        stakes = self.stakes
        if not self._label or not self.present[player]:
            raise Fail("a user text is sent after PARTICIPANTS")
        if not re.fullmatch(f"[0-9a-fA-F]{{1,{MAX_TEXT}}}", text):
            raise Fail(f"a user text is 1 to {MAX_TEXT} hex digits")
        if stakes.digest(text) != self.present[player]:
            raise Fail("that user text does not give your digest")
        if stakes.ending:
            player(stakes.ending)
            return
        stakes.texts[stakes.digest(text)] = text
        self._house.memory.keep(self._label, stakes)
        self._advance()

    def digests(self) -> list[str]:
        """By participant."""
        if not self._label:
            raise Fail("not every digest is in")
        return [self.stakes.digest(self.stakes.own_text), *self.stakes.texts]

    def user_texts(self) -> list[str]:
        """By participant. Only with the outcome, so that nobody can see it coming and walk away."""
        if not self.over or self.stakes.ending != self._outcome():
            raise Fail("not every user text is in")
        return [self.stakes.own_text, *filter(None, self.stakes.texts.values())]

    async def chain_id(self) -> str:
        if self._table and not self.stakes.game_id:
            self.stakes.game_id = await self._table.game_id()
        if self.stakes.game_id is None:
            raise Fail("the game is not on the chain yet")
        return self.stakes.game_id

    def leave(self, player: Player, for_good: bool) -> None:
        """A player whose connection only dropped has the time for a move to come back."""
        committed = self.present.pop(player)
        for_good &= player not in self._unproven
        self._unproven.discard(player)
        if committed and self.is_open:
            del self.stakes.texts[committed]
        elif committed and for_good and not self.over and not self.stakes.texts[committed]:
            self._call_off("a player left without revealing")

    def _introduce(self, player: Player, committed: str) -> None:
        player(f"ID {[*self.stakes.texts].index(committed) + 1}")
        player(f"PARTICIPANTS {len(self.stakes.texts) + 1}")

    def _open_table(self) -> Table:
        stakes = self.stakes
        nonce, numbers = secrets.token_hex(16), [*range(1, len(stakes.texts) + 1), 0]
        options = {"modulo": stakes.modulo, "hash": "tiger", "shared-text": stakes.shared_text}
        names = [f"participant {number}" if number else "host" for number in numbers]
        guests = [f"{nonce} {number}" for number in numbers]
        return self._house.host.open_table("dice", guests, names, options)

    def _advance(self) -> None:
        """Send the moves that the table lacks. No text goes out before all are in."""
        assert self._table
        stakes, outcome = self.stakes, self._outcome()
        moves = [f"DIGEST {one}" for one in (*stakes.texts, stakes.digest(stakes.own_text))]
        seats = len(moves)
        if outcome:
            moves += (f"USERTEXT {one}" for one in (*stakes.texts.values(), stakes.own_text))
        try:
            for ply in range(self._table.plies, len(moves)):
                # Once the first text is out the roll can be worked out, so no budget may stop it.
                self._table.send(ply % seats, Type.TMT, moves[ply].encode(), promised=ply > seats)
        except Refused as refusal:
            # For the same reason it can't be void then. The alarm tries the rest again.
            if self._table.plies <= seats:
                self._call_off(str(refusal))
            return
        if outcome:
            self._end(outcome)

    def _outcome(self) -> str | None:
        texts = [self.stakes.own_text, *self.stakes.texts.values()]
        if None in texts:
            return None
        return f"OUTCOME {sum(int(str(text), 16) for text in texts) % self.stakes.modulo}"

    def _time_is_up(self) -> None:
        assert self._alarm
        self._alarm.reset()
        if self._outcome():
            self._advance()
        else:
            self._call_off("a player did not reveal in time")

    def _call_off(self, why: str) -> None:
        assert self._table
        # If the disk refuses, the alarm rings again.
        with suppress(Refused):
            self._table.call_off(why.encode())
            self._end(_void(why))

    def _end(self, words: str) -> None:
        self.stakes.ending = words
        if self._alarm:
            self._alarm.cancel()
        if self._table:
            self.stakes.game_id = self._table.id
        if self._label:
            self._house.memory.keep(self._label, self.stakes)
            self._house.memory.expire(self._label, lambda: self._house.begun.pop(self._label))
        for player, committed in self.present.items():
            if committed or words != self._outcome():
                player(words)


def _void(why: str) -> str:
    return f"FAIL HOST_MESSAGE the roll is void: {why}"

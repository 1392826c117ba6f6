"""FairDice's link messages, and its game exchange."""

import re
import time
from collections.abc import Callable
from typing import NamedTuple

from gateways.fairdice import wire
from gateways.fairdice.roll import TEXT_SIZE, Fail, House, Player, Roll, Stakes
from gateways.host.host import Host
from gateways.host.store import GuestStore
from gateways.link import BadFrame, Farewell, Frame, Limits, Link, Session

VERSION = 1

_DESCRIPTION = "GameChain FairDice gateway"
_SILENT = re.compile(
    r"L opened|K null|K ping response [0-9]+|K time [0-9]+|D is .*|D null|U .*|V select 1"
)
_DEFAULT_MODES = ("M auth none", "M encrypt none", "M encode ascii")
_LONGEST_ADDRESS = 64
_TABLE_SIZE, _DIGEST_SIZE = 250, 55
"""Bytes of data for each seat."""


class Casino:
    def __init__(self, host: Host, limits: Limits, address: str, players: int, modulo: int) -> None:
        memory = GuestStore(host.folder / "guests", Stakes, limits.idle_seconds)
        self._house = House(host, memory, players, limits.idle_seconds, {})
        self._address = address[-_LONGEST_ADDRESS:]
        self._modulo = modulo
        self._open: dict[str, Roll] = {}
        self.relays: dict[Player, Callable[[str], None]] = {}
        """How to send each player a line that belongs to no game."""
        tables = {table.label: table for table in host.resume()}
        for label, stakes in memory.recall().items():
            Roll(self._house, stakes).resume(label, tables.pop(label, None))
        for table in tables.values():
            table.call_off(b"the host has lost its user text")

    def session(self, link: Link) -> Session:
        return _Client(link, self)

    async def is_available(self) -> bool:
        seats = self._house.players + 1
        sizes = [_TABLE_SIZE * seats, *[_DIGEST_SIZE, TEXT_SIZE] * seats]
        return await self._house.host.can_host(seats, sizes)

    def open_roll(self, name: str) -> Roll:
        """Once a roll is full, its name stands for the next."""
        if name not in self._open or not self._open[name].is_open:
            self._open[name] = Roll(self._house, Stakes.fresh(self._address, name, self._modulo))
        return self._open[name]

    def roll_awaiting(self, name: str, text: str) -> Roll | None:
        return next((roll for roll in self._begun(name) if roll.awaits(text)), None)

    def roll_with(self, name: str, digest: str) -> Roll | None:
        rolls = [*self._begun(name), self._open.get(name)]
        return next((roll for roll in rolls if roll and digest in roll.stakes.texts), None)

    def roll_meant(self, name: str) -> Roll | None:
        """For a client who has come back, and has not said who they are."""
        rolls = self._begun(name)
        running = [roll for roll in rolls if not roll.over]
        rolls = [roll for roll in running if roll.misses_a_player] or running or rolls
        if len(rolls) > 1:
            raise Fail("several rolls have that name: send your DIGEST again first")
        return next(iter(rolls), None)

    def _begun(self, name: str) -> list[Roll]:
        return [roll for roll in self._house.begun.values() if roll.stakes.name == name]

    def tidy(self, roll: Roll) -> None:
        if not roll.present and self._open.get(roll.stakes.name) is roll:
            del self._open[roll.stakes.name]


class _Seat(NamedTuple):
    name: str
    roll: Roll
    player: Player


class _Client(Session):
    def __init__(self, link: Link, casino: Casino) -> None:
        super().__init__(link)
        self._casino = casino
        self._sized = False
        self._newlines = False
        """Whether the client has ever sent one. If not, it gets none after a sized message."""
        self._line_open = False
        self._gone = False
        self._seat: _Seat | None = None

    @property
    def engaged(self) -> bool:
        seat = self._seat
        return bool(seat and seat.roll.present[seat.player] and not seat.roll.over)

    async def receive(self, frame: Frame) -> None:
        assert isinstance(frame, bytes)
        self._newlines |= frame.endswith(b"\n")
        if self._sized and not frame.strip(b"\r\n"):
            # The last message's newline came in a packet of its own.
            self.link.send("\n" * self._line_open)
            self._line_open = False
            return
        text, self._sized = wire.read_line(frame)
        if text.startswith("G "):
            name, said = wire.read_game_message(text)
            try:
                if not await self._game(name, said):
                    raise BadFrame(text)
            except Fail as failure:
                self._send(f"G {name} : FAIL HOST_MESSAGE {failure}")
        elif text.startswith("R "):
            self._relay(text)
        elif text in ("L closing", "L closed", "V unsupported"):
            self._stand_up(for_good=True)
            if text != "L closed":
                self._send("L closed")
            raise Farewell
        elif not _SILENT.fullmatch(text):
            self._send(_link_answer(text))

    def complain(self, text: str) -> None:
        self._send(f"U {text}")

    def leave(self) -> None:
        self._gone = True
        self._stand_up(for_good=False)

    def _stand_up(self, for_good: bool) -> None:
        if seat := self._seat:
            self._seat = None
            del self._casino.relays[seat.player]
            seat.roll.leave(seat.player, for_good)
            self._casino.tidy(seat.roll)

    async def _game(self, name: str, said: str) -> bool:
        """False if it is not understood."""
        if said == "REQUEST IS_OPEN":
            await self._enter(name)
            return True
        if said.startswith("USERTEXT ") and not self.engaged:
            self._come_back(name, said.removeprefix("USERTEXT "))
        if said.startswith("DIGEST ") and self._resume(name, said.removeprefix("DIGEST ").lower()):
            return True
        if self._seat is None or self._seat.name != name:
            if said.startswith("REQUEST DIGESTS ") and (meant := self._casino.roll_meant(name)):
                selection = said.removeprefix("REQUEST DIGESTS ")
                return self._list(name, "DIGEST", meant.digests(), selection)
            self._send(f"G {name} : FAIL GAME_UNAVAILABLE")
            return True
        _, roll, player = self._seat
        match said.split(" ", 2):
            case ["MODULO", modulo]:
                roll.set_modulo(modulo)
                player(f"MODULO {roll.stakes.modulo}")
            case ["DIGEST", digest]:
                roll.commit(player, digest)
            case ["USERTEXT", text]:
                roll.reveal(player, text)
            case ["REQUEST", "DIGESTS" | "USERTEXT" as what, selection]:
                values = roll.digests() if what == "DIGESTS" else roll.user_texts()
                return self._list(name, what.removesuffix("S"), values, selection)
            case ["REQUEST", "CHAIN"]:
                player(f"CHAIN {await roll.chain_id()}")
            case ["CLOSING"]:
                player("CLOSED")
                self._stand_up(for_good=True)
            case _:
                return False
        return True

    def _list(self, name: str, word: str, values: list[str], selection: str) -> bool:
        numbers = wire.selected(selection, range(len(values)))
        for number in numbers or ():
            self._send(f"G {name} : {word} {number} {values[number]}")
        return numbers is not None

    async def _enter(self, name: str) -> None:
        if self.engaged or (self._seat and self._seat.roll.is_open):
            raise Fail("you are in a game already: send CLOSING first")
        if not await self._casino.is_available():
            self._send(f"G {name} : FAIL HOST_UNAVAILABLE")
        elif not self._gone:
            player = self._sit(roll := self._casino.open_roll(name), None)
            player(f"SHARE {roll.stakes.shared_text}")
            player(f"MODULO {roll.stakes.modulo}")

    def _come_back(self, name: str, text: str) -> None:
        if roll := self._casino.roll_awaiting(name, text):
            self._sit(roll, roll.stakes.digest(text))

    def _resume(self, name: str, digest: str) -> bool:
        roll = None if self.engaged else self._casino.roll_with(name, digest)
        if roll is None or (self._seat and self._seat.roll is roll):
            return False
        roll.welcome_back(self._sit(roll, digest), digest)
        return True

    def _sit(self, roll: Roll, digest: str | None) -> Player:
        def player(said: str) -> None:
            self._send(f"G {roll.stakes.name} : {said}")

        roll.present[player] = digest
        self._stand_up(for_good=False)
        self._seat = _Seat(roll.stakes.name, roll, player)
        self._casino.relays[player] = lambda text: self.link.offer(self._line(text))
        return player

    def _relay(self, text: str) -> None:
        match = re.fullmatch("R ([0-9]{1,6}) (.*)", text)
        if not match or int(match[1]) != len(match[2]) or self._seat is None:
            raise BadFrame(text)
        for other in self._seat.roll.present:
            if other is not self._seat.player:
                self._casino.relays[other](text)

    def _send(self, text: str) -> None:
        self.link.send(self._line(text))

    def _line(self, text: str) -> str:
        line = wire.write_line(wire.Line(text, self._sized), self._newlines)
        self._line_open = not line.endswith("\n")
        return line


def _link_answer(text: str) -> str:
    fixed = {
        "L opening": "L opened",
        "V request": f"V offer {VERSION}",
        "K time": f"K time {int(time.time())}",
        "D request": f"D is {_DESCRIPTION}",
        **{mode: mode for mode in _DEFAULT_MODES},
    }
    if text in fixed:
        return fixed[text]
    if ping := re.fullmatch("K ping request ([0-9]+)", text):
        return f"K ping response {ping[1]}"
    if text.startswith("V select "):
        return "V unsupported"
    if text.startswith("V offer "):
        offered = wire.selected(text.removeprefix("V offer "), range(VERSION, VERSION + 1))
        if offered is not None:
            return f"V select {VERSION}" if offered else "V unsupported"
    raise BadFrame(text)

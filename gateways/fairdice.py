"""The FairDice gateway: a text protocol over TCP, in which players roll a die by commit and reveal.

Each player sends the digest of a secret text, and then the text. The outcome is the sum of the
texts, modulo the number of sides. The host plays each roll onto the chain as a game of dice."""

import re
import secrets
import time
from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from gateways.connections import BadFrame, Disconnect, Frame, GuestConnection, Handler, Limits
from gateways.host.host import Host
from gateways.host.store import GuestStore
from gateways.host.table import Table
from gateways.threads import Alarm
from indexer.games.dice import MAX_MODULO, MAX_TEXT, digest
from indexer.protocol.messages import Type
from wallet import Refused

# The wire format

_PREFIX = re.compile(rb"M ?: ?([0-9]{1,6}) ?: ?")
# A game's name may hold its host's address, so the divider is the last colon.
_GAME = re.compile(r"G ([!-~]{1,64}) ?: ?([^:]+)")
_RANGE = re.compile(r"([0-9]{1,6})(?:-([0-9]{1,6}))?")


class Line(NamedTuple):
    text: str
    sized: bool
    """Whether it came behind the grammar's `M:<size>:`."""


def frame_size(arrived: bytearray) -> int:
    """A message ends with its size or with its line. 0 if neither has come yet."""
    line = arrived.find(b"\n") + 1
    if prefix := _PREFIX.match(arrived):
        end = prefix.end() + int(prefix[1])
        # Anything but the next prefix after it is the line's end, or shows that the size is wrong.
        if end <= len(arrived) and b"M".startswith(arrived[end : end + 1]) and not 0 < line <= end:
            return end
    return line


def read_line(frame: bytes) -> Line:
    data = frame.removesuffix(b"\n").removesuffix(b"\r")
    if not re.fullmatch(rb"[ -~]+", data):
        raise BadFrame("null")
    prefix = _PREFIX.match(data)
    if prefix and int(prefix[1]) != len(data) - prefix.end():
        raise BadFrame(data.decode())
    return Line(data[prefix.end() if prefix else 0 :].decode(), bool(prefix))


def read_game_message(text: str) -> tuple[str, str]:
    """The game's name, and what is said in it."""
    match = _GAME.fullmatch(text)
    if match is None:
        raise BadFrame(text)
    return match[1], match[2]


def selected(selection: str, candidates: range) -> list[int] | None:
    """Those of the candidates that a selection such as `0,5,7-9` names. None if it is not one."""
    ranges: list[Container[int]] = []
    for part in selection.split(","):
        if (match := _RANGE.fullmatch(part.strip())) is None:
            return None
        ranges.append(range(int(match[1]), int(match[2] or match[1]) + 1))
    return [number for number in candidates if any(number in one for one in ranges)]


# One roll

TEXT_SIZE = 250

Player = Callable[[str], None]
"""A connected player, as the function that sends them a message of their game."""


class HostFailure(Exception):
    """The player gets its text as FAIL HOST_MESSAGE."""


@dataclass
class RollState:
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


class _Shared(NamedTuple):
    """What all rolls share."""

    host: Host
    store: GuestStore[RollState]
    players: int
    seconds: float
    begun: dict[str, "Roll"]
    """By label: the rolls that a player may come back to."""


class Roll:
    """One roll. The host is participant 0, and on the chain it takes the last seat."""

    def __init__(self, shared: _Shared, state: RollState) -> None:
        self.state = state
        self.present: dict[Player, str | None] = {}
        """The connected players, each with their digest once they have committed."""
        self._unproven: set[Player] = set()
        """Those who rejoined by a digest alone. That proves nothing: the others know it too."""
        self._shared = shared
        self._label = ""
        self._table: Table | None = None
        self._alarm: Alarm | None = None

    @property
    def over(self) -> bool:
        return self.state.ending is not None

    @property
    def is_open(self) -> bool:
        return not self._label and not self.over

    def resume(self, label: str, table: Table | None) -> None:
        """After a restart. Without a table, the game has ended on the chain."""
        self._label, self._table, self._shared.begun[label] = label, table, self
        if table is None:
            self._end(self.state.ending or self._outcome() or _void("the host has stopped"))
        else:
            self._alarm = Alarm(self._shared.seconds, self._time_is_up)
            self._advance()

    def set_modulo(self, text: str) -> None:
        if self.state.texts or len(self.present) > 1:
            raise HostFailure("only the first player sets the modulo, before anyone else has come")
        if not re.fullmatch("[0-9]{1,16}", text) or not 1 <= int(text) <= MAX_MODULO:
            raise HostFailure(f"the modulo is a number from 1 to {MAX_MODULO}")
        self.state.modulo = int(text)

    def commit(self, player: Player, text: str) -> None:
        texts = self.state.texts
        if self.present[player]:
            raise HostFailure("this game takes no more digests from you")
        if not self.is_open:
            raise HostFailure("this roll is full: send REQUEST IS_OPEN for the next")
        if not re.fullmatch("[0-9a-fA-F]{48}", text):
            raise HostFailure("a digest is 48 hex digits")
        if text.lower() in texts:
            raise HostFailure("another player has sent that digest")
        self.present[player], texts[text.lower()] = text.lower(), None
        if len(texts) < self._shared.players:
            return
        try:
            table = self._open_table()
        except Refused as refusal:
            self._end(_void(str(refusal)))
            return
        self._shared.store.save(table.label, self.state)
        self.resume(table.label, table)
        for one, committed in self.present.items():
            if committed and not self.over:
                self._send_participants(one, committed)

    def rejoin(self, player: Player, committed: str) -> None:
        """For a player who has sent their digest again."""
        if self.is_open:
            # Only its owner knows the digest yet. Their old connection must not withdraw it.
            for one, its in self.present.items():
                if its == committed and one is not player:
                    self.present[one] = None
            return
        self._unproven.add(player)
        self._send_participants(player, committed)
        if self.state.ending:
            player(self.state.ending)

    @property
    def misses_a_player(self) -> bool:
        here = self.present.values()
        return not self.over and any(one not in here for one in self.state.texts)

    def awaits(self, text: str) -> bool:
        """Whether the user text opens one of the digests, which proves who its sender is."""
        return self.state.digest(text) in self.state.texts

    def reveal(self, player: Player, text: str) -> None:
        state = self.state
        if not self._label or not self.present[player]:
            raise HostFailure("a user text is sent after PARTICIPANTS")
        if not re.fullmatch(f"[0-9a-fA-F]{{1,{MAX_TEXT}}}", text):
            raise HostFailure(f"a user text is 1 to {MAX_TEXT} hex digits")
        if state.digest(text) != self.present[player]:
            raise HostFailure("that user text does not give your digest")
        if state.ending:
            player(state.ending)
            return
        state.texts[state.digest(text)] = text
        self._shared.store.save(self._label, state)
        self._advance()

    def digests(self) -> list[str]:
        """By participant."""
        if not self._label:
            raise HostFailure("not every digest is in")
        return [self.state.digest(self.state.own_text), *self.state.texts]

    def user_texts(self) -> list[str]:
        """By participant. Only with the outcome, so that nobody can see it coming and walk away."""
        if not self.over or self.state.ending != self._outcome():
            raise HostFailure("not every user text is in")
        return [self.state.own_text, *filter(None, self.state.texts.values())]

    async def chain_id(self) -> str:
        if self._table and not self.state.game_id:
            self.state.game_id = await self._table.game_id()
        if self.state.game_id is None:
            raise HostFailure("the game is not on the chain yet")
        return self.state.game_id

    def leave(self, player: Player, for_good: bool) -> None:
        """A player whose connection only dropped has the time for a move to come back."""
        committed = self.present.pop(player)
        for_good &= player not in self._unproven
        self._unproven.discard(player)
        if committed and self.is_open:
            del self.state.texts[committed]
        elif committed and for_good and not self.over and not self.state.texts[committed]:
            self._call_off("a player left without revealing")

    def _send_participants(self, player: Player, committed: str) -> None:
        player(f"ID {[*self.state.texts].index(committed) + 1}")
        player(f"PARTICIPANTS {len(self.state.texts) + 1}")

    def _open_table(self) -> Table:
        state = self.state
        nonce, numbers = secrets.token_hex(16), [*range(1, len(state.texts) + 1), 0]
        options = {"modulo": state.modulo, "hash": "tiger", "shared-text": state.shared_text}
        names = [f"participant {number}" if number else "host" for number in numbers]
        guests = [f"{nonce} {number}" for number in numbers]
        return self._shared.host.open_table("dice", guests, names, options)

    def _advance(self) -> None:
        """Send the moves that the table lacks. No text goes out before all are in."""
        assert self._table
        state, outcome = self.state, self._outcome()
        moves = [f"DIGEST {one}" for one in (*state.texts, state.digest(state.own_text))]
        seats = len(moves)
        if outcome:
            moves += (f"USERTEXT {one}" for one in (*state.texts.values(), state.own_text))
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
        texts = [self.state.own_text, *self.state.texts.values()]
        if None in texts:
            return None
        return f"OUTCOME {sum(int(str(text), 16) for text in texts) % self.state.modulo}"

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
        self.state.ending = words
        if self._alarm:
            self._alarm.cancel()
        if self._table:
            self.state.game_id = self._table.id
        if self._label:
            self._shared.store.save(self._label, self.state)
            self._shared.store.expire(self._label, lambda: self._shared.begun.pop(self._label))
        for player, committed in self.present.items():
            if committed or words != self._outcome():
                player(words)


def _void(why: str) -> str:
    return f"FAIL HOST_MESSAGE the roll is void: {why}"


# The server

VERSION = 1

_DESCRIPTION = "GameChain FairDice gateway"
_SILENT = re.compile(
    r"L opened|K null|K ping response [0-9]+|K time [0-9]+|D is .*|D null|U .*|V select 1"
)
_DEFAULT_MODES = ("M auth none", "M encrypt none", "M encode ascii")
_LONGEST_ADDRESS = 64
_TABLE_SIZE, _DIGEST_SIZE = 250, 55
"""Bytes of data for each seat."""


class DiceServer:
    """All rolls, by name: those that take players, and those that have begun."""

    def __init__(self, host: Host, limits: Limits, address: str, players: int, modulo: int) -> None:
        store = GuestStore(host.folder / "guests", RollState, limits.idle_seconds)
        self._shared = _Shared(host, store, players, limits.idle_seconds, {})
        self._address = address[-_LONGEST_ADDRESS:]
        self._modulo = modulo
        self._open: dict[str, Roll] = {}
        self.chat_senders: dict[Player, Callable[[str], None]] = {}
        """For each player, the function that passes on another player's `R` message."""
        tables = {table.label: table for table in host.resume()}
        for label, state in store.load_all().items():
            Roll(self._shared, state).resume(label, tables.pop(label, None))
        for table in tables.values():
            table.call_off(b"the host has lost its user text")

    def handler(self, connection: GuestConnection) -> Handler:
        return _DiceHandler(connection, self)

    async def is_available(self) -> bool:
        seats = self._shared.players + 1
        sizes = [_TABLE_SIZE * seats, *[_DIGEST_SIZE, TEXT_SIZE] * seats]
        return await self._shared.host.can_host(seats, sizes)

    def open_roll(self, name: str) -> Roll:
        """Once a roll is full, its name stands for the next."""
        if name not in self._open or not self._open[name].is_open:
            self._open[name] = Roll(
                self._shared, RollState.fresh(self._address, name, self._modulo)
            )
        return self._open[name]

    def roll_awaiting(self, name: str, text: str) -> Roll | None:
        return next((roll for roll in self._begun_rolls(name) if roll.awaits(text)), None)

    def roll_with(self, name: str, digest: str) -> Roll | None:
        rolls = [*self._begun_rolls(name), self._open.get(name)]
        return next((roll for roll in rolls if roll and digest in roll.state.texts), None)

    def guess_roll(self, name: str) -> Roll | None:
        """The roll that is most likely meant by a client who is back, and has not said who it
        is."""
        rolls = self._begun_rolls(name)
        running = [roll for roll in rolls if not roll.over]
        rolls = [roll for roll in running if roll.misses_a_player] or running or rolls
        if len(rolls) > 1:
            raise HostFailure("several rolls have that name: send your DIGEST again first")
        return next(iter(rolls), None)

    def _begun_rolls(self, name: str) -> list[Roll]:
        return [roll for roll in self._shared.begun.values() if roll.state.name == name]

    def drop_if_empty(self, roll: Roll) -> None:
        if not roll.present and self._open.get(roll.state.name) is roll:
            del self._open[roll.state.name]


class _Seat(NamedTuple):
    roll: Roll
    player: Player


class _DiceHandler(Handler):
    def __init__(self, connection: GuestConnection, server: DiceServer) -> None:
        super().__init__(connection)
        self._server = server
        self._sized = False
        self._newlines = False
        """Whether the client has ever sent one. If not, it gets none after a sized message."""
        self._line_open = False
        """Whether our last message went out without a newline."""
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
            self.connection.send("\n" * self._line_open)
            self._line_open = False
            return
        text, self._sized = read_line(frame)
        if text.startswith("G "):
            name, said = read_game_message(text)
            try:
                if not await self._game_message(name, said):
                    raise BadFrame(text)
            except HostFailure as failure:
                self._send(f"G {name} : FAIL HOST_MESSAGE {failure}")
        elif text.startswith("R "):
            self._relay(text)
        elif text in ("L closing", "L closed", "V unsupported"):
            self._leave_roll(for_good=True)
            if text != "L closed":
                self._send("L closed")
            raise Disconnect
        elif not _SILENT.fullmatch(text):
            self._send(_link_answer(text))

    def send_error(self, text: str) -> None:
        self._send(f"U {text}")

    def leave(self) -> None:
        self._gone = True
        self._leave_roll(for_good=False)

    def _leave_roll(self, for_good: bool) -> None:
        if seat := self._seat:
            self._seat = None
            del self._server.chat_senders[seat.player]
            seat.roll.leave(seat.player, for_good)
            self._server.drop_if_empty(seat.roll)

    async def _game_message(self, name: str, said: str) -> bool:
        """Act on a `G` message. False if it is not understood."""
        if said == "REQUEST IS_OPEN":
            await self._enter(name)
            return True
        if said.startswith("USERTEXT ") and not self.engaged:
            self._rejoin_by_text(name, said.removeprefix("USERTEXT "))
        if said.startswith("DIGEST ") and self._rejoin_by_digest(
            name, said.removeprefix("DIGEST ").lower()
        ):
            return True
        if self._seat is None or self._seat.roll.state.name != name:
            if said.startswith("REQUEST DIGESTS ") and (meant := self._server.guess_roll(name)):
                selection = said.removeprefix("REQUEST DIGESTS ")
                return self._send_values(name, "DIGEST", meant.digests(), selection)
            self._send(f"G {name} : FAIL GAME_UNAVAILABLE")
            return True
        roll, player = self._seat
        match said.split(" ", 2):
            case ["MODULO", modulo]:
                roll.set_modulo(modulo)
                player(f"MODULO {roll.state.modulo}")
            case ["DIGEST", digest]:
                roll.commit(player, digest)
            case ["USERTEXT", text]:
                roll.reveal(player, text)
            case ["REQUEST", "DIGESTS" | "USERTEXT" as what, selection]:
                values = roll.digests() if what == "DIGESTS" else roll.user_texts()
                return self._send_values(name, what.removesuffix("S"), values, selection)
            case ["REQUEST", "CHAIN"]:
                player(f"CHAIN {await roll.chain_id()}")
            case ["CLOSING"]:
                player("CLOSED")
                self._leave_roll(for_good=True)
            case _:
                return False
        return True

    def _send_values(self, name: str, word: str, values: list[str], selection: str) -> bool:
        numbers = selected(selection, range(len(values)))
        for number in numbers or ():
            self._send(f"G {name} : {word} {number} {values[number]}")
        return numbers is not None

    async def _enter(self, name: str) -> None:
        if self.engaged or (self._seat and self._seat.roll.is_open):
            raise HostFailure("you are in a game already: send CLOSING first")
        if not await self._server.is_available():
            self._send(f"G {name} : FAIL HOST_UNAVAILABLE")
        elif not self._gone:
            player = self._join_roll(roll := self._server.open_roll(name), None)
            player(f"SHARE {roll.state.shared_text}")
            player(f"MODULO {roll.state.modulo}")

    def _rejoin_by_text(self, name: str, text: str) -> None:
        if roll := self._server.roll_awaiting(name, text):
            self._join_roll(roll, roll.state.digest(text))

    def _rejoin_by_digest(self, name: str, digest: str) -> bool:
        roll = None if self.engaged else self._server.roll_with(name, digest)
        if roll is None or (self._seat and self._seat.roll is roll):
            return False
        roll.rejoin(self._join_roll(roll, digest), digest)
        return True

    def _join_roll(self, roll: Roll, digest: str | None) -> Player:
        def player(said: str) -> None:
            self._send(f"G {roll.state.name} : {said}")

        roll.present[player] = digest
        self._leave_roll(for_good=False)
        self._seat = _Seat(roll, player)
        self._server.chat_senders[player] = lambda text: self.connection.send_if_room(
            self._line(text)
        )
        return player

    def _relay(self, text: str) -> None:
        match = re.fullmatch("R ([0-9]{1,6}) (.*)", text)
        if not match or int(match[1]) != len(match[2]) or self._seat is None:
            raise BadFrame(text)
        for other in self._seat.roll.present:
            if other is not self._seat.player:
                self._server.chat_senders[other](text)

    def _send(self, text: str) -> None:
        self.connection.send(self._line(text))

    def _line(self, text: str) -> str:
        self._line_open = self._sized and not self._newlines
        prefix = f"M:{len(text)}:" if self._sized else ""
        return prefix + text + ("" if self._line_open else "\n")


def _link_answer(text: str) -> str:
    """The answer to a message of FairDice's link layer, which belongs to no game."""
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
        offered = selected(text.removeprefix("V offer "), range(VERSION, VERSION + 1))
        if offered is not None:
            return f"V select {VERSION}" if offered else "V unsupported"
    raise BadFrame(text)

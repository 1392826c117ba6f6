"""What a player has committed to in a game: the turns that they have signed, and their secrets.

Two different turns in one position forfeit the game. So a turn is written here before it leaves
the machine, and no other is signed in that position. The files are not kept by network, since a
server could lie about the network.
"""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from indexer.errors import GameChainError
from indexer.protocol import signatures
from indexer.protocol.envelope import Envelope, open_envelope
from indexer.protocol.messages import Message, Type
from indexer.referee.play import CLAIMS
from wallet.funds.files import append_private, write_private
from wallet.funds.keys import Key
from wallet.refusals import Refused
from wallet.view import View
from wallet.wording import what_was_signed


class Logged(NamedTuple):
    envelope: Envelope
    message: Message


class SigningLog:
    """It holds the key. A `GameSession` gets every signature from here."""

    def __init__(self, key: Key, folder: Path) -> None:
        self.public = key.public
        self.folder = folder
        self._key = key

    def sign(self, view: View, message: Message) -> Message:
        """Raises Refused for a turn that differs from one already signed in this position."""
        if self.is_turn(view, message):
            for _, earlier in lost_turn(self.folder, view, self.public)[-1:]:
                if (earlier.type, earlier.data) != (message.type, message.data):
                    raise already_replied(view, earlier, "play that one again")
        return signatures.sign(message, self._key.secret)

    def record(self, view: View, raw: bytes) -> None:
        """Write down the transaction that carries the key's turn in this position."""
        self._append(view, {view.position_id: raw})

    def catch_up(self, view: View, in_flight: Iterable[bytes]) -> None:
        """Record turns that were signed elsewhere: those in the game, and those on their way."""
        seat = view.seat(self.public)
        own = (one for one in view.accepted if one.is_turn and one.seat == seat)
        turns = {one.position_id: one.judged.envelope.raw for one in own}
        parents = {one.txid for one in view.since_last_turn}
        for raw in in_flight:
            message = envelope.message if (envelope := open_envelope(raw)) else None
            if isinstance(message, Message) and message.previous in parents:
                is_time_claim = message.type is Type.WIN and not message.data
                if self.is_turn(view, message) and not is_time_claim:
                    turns[view.position_id] = raw
        known = signed_turns(self.folder, view.game.id, self.public)
        self._append(view, {at: raw for at, raw in turns.items() if at not in known})

    def is_turn(self, view: View, message: Message) -> bool:
        """Whether it would be the key's turn in the present position."""
        play = view.game.play
        if not (play and view.is_turn_of(self.public) and message.type in CLAIMS):
            return False
        return message.type is not Type.TMT or play.position.is_move(message.data)

    def vault(self, game_id: bytes) -> "FileVault":
        return FileVault(self.folder / "dice" / f"{game_id.hex()}-{self.public.hex()}")

    def _append(self, view: View, turns: dict[str, bytes]) -> None:
        lines = [f"{position_id} {raw.hex()}" for position_id, raw in turns.items()]
        append_private(_path(self.folder, view.game.id, self.public), lines)


class FileVault:
    """A player's secrets in one game, such as their part in a roll of dice."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def secret(self, create: bool) -> str:
        if create:
            # A secret from an earlier try is kept: that digest may yet be mined.
            with suppress(FileExistsError):
                write_private(self._path, secrets.token_hex(32), replace=False)
        try:
            return self._path.read_text().strip()
        except FileNotFoundError:
            raise GameChainError(
                f"the secret that you committed to is gone: restore {self._path}"
            ) from None

    def remember(self, name: str, text: str) -> str:
        path = self._path.with_suffix(f".{name}")
        with suppress(FileExistsError):
            write_private(path, text, replace=False)
        return path.read_text()


def signed_turns(folder: Path, game_id: bytes, key: bytes) -> dict[str, list[Logged]]:
    """By `Accepted.position_id`. Reading needs only the public key."""
    found: dict[str, list[Logged]] = {}
    for position_id, logged in entries(read_lines(_path(folder, game_id, key))):
        found.setdefault(position_id, []).append(logged)
    return found


def lost_turn(folder: Path, view: View, key: bytes) -> list[Logged]:
    """If the key has signed a turn in the present position, which the game therefore lacks: each
    transaction that has carried it."""
    if not view.is_turn_of(key):
        return []
    return signed_turns(folder, view.game.id, key).get(view.position_id, [])


def already_replied(view: View, earlier: Message, mend: str) -> Refused:
    return Refused(
        "already-replied",
        f"you had signed the {what_was_signed(earlier, view.game)} here, and a second reply could "
        f"forfeit the game: {mend}",
    )


def game_file(folder: Path, game_id: bytes, suffix: str) -> Path:
    return folder / "games" / f"{game_id.hex()}.{suffix}"


def forget_game(folder: Path, game_id: bytes) -> None:
    """Delete the log and the evidence of a game whose end is mined."""
    pattern = game_file(folder, game_id, "*")
    for path in pattern.parent.glob(pattern.name):
        path.unlink(missing_ok=True)


def read_lines(path: Path) -> Iterator[str]:
    with suppress(FileNotFoundError), path.open(errors="replace") as file:
        yield from (line.rstrip("\n") for line in file)


def entries(lines: Iterable[str]) -> Iterator[tuple[str, Logged]]:
    """Each line is a name, a space, and a transaction in hex."""
    for line in lines:
        name, _, raw = line.partition(" ")
        # A line that a crash has torn is of a transaction that never left.
        with suppress(ValueError):
            envelope = open_envelope(bytes.fromhex(raw))
            if envelope and isinstance(envelope.message, Message):
                yield name, Logged(envelope, envelope.message)


def _path(folder: Path, game_id: bytes, key: bytes) -> Path:
    return game_file(folder, game_id, f"{key.hex()}.signed")

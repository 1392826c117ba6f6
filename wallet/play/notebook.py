"""What the wallet remembers of a game: what it has seen, shown and signed.

The files are not kept by network, since that can be a server's word.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from indexer.protocol.envelope import Envelope, open_envelope
from indexer.protocol.messages import Message
from wallet.funds.files import append_private, write_private
from wallet.play.view import View
from wallet.play.words import what_was_said


class Noted(NamedTuple):
    envelope: Envelope
    message: Message


class Line(BaseModel):
    mark: str
    seat: int | None
    words: str


class Shown(BaseModel):
    lines: list[Line] = []
    """Each player's last turn, and what has been said since."""
    displayed: bool = False
    """False if it was only answered."""


class Notebook:
    def __init__(self, folder: Path, game_id: bytes) -> None:
        self._path = folder / "games" / game_id.hex()

    def keep(self, view: View) -> None:
        """Any of the game's messages can be replaced, and is then evidence that nobody else has."""
        path = self._path.with_suffix(".seen")
        kept = set(_lines(path))
        lines = (
            f"{one.txid.hex()} {one.judged.envelope.transaction.stripped.hex()}"
            for one in view.said
            if one.judged.verdict.seat is not None
        )
        append_private(path, [line for line in lines if line not in kept])

    def lost(self, view: View) -> dict[bytes, Noted]:
        """The kept messages that are no longer in the game."""
        present = {one.txid.hex() for one in view.said}
        lines = (
            line for line in _lines(self._path.with_suffix(".seen")) if line[:64] not in present
        )
        return {noted.envelope.txid: noted for _, noted in _entries(lines)}

    def show(self, view: View, displayed: bool) -> None:
        last_turns = {one.judged.verdict.seat: one for one in view.said if one.is_turn}
        told = {one.txid: one for one in (*last_turns.values(), *view.present)}
        lines = [
            Line(mark=one.mark, seat=one.judged.verdict.seat, words=what_was_said(one.judged))
            for one in told.values()
            if one.message.previous
        ]
        self.keep(view)
        self._write(Shown(lines=lines, displayed=displayed))

    def replaced(self, view: View, seat: int | None) -> Line | None:
        """The first thing that another seat was last shown to have said, and no longer has."""
        marks = {one.mark for one in view.said}
        gone = (one for one in self._shown().lines if one.mark not in marks and one.seat != seat)
        return next(gone, None)

    def tell_once(self, view: View) -> None:
        """A player who was never shown the game needs no second look after a refusal."""
        if not self._shown().displayed:
            self.show(view, displayed=False)

    def signed(self, key: bytes) -> dict[str, list[Noted]]:
        """The key's turn messages that have left the machine, by `Said.position`."""
        found: dict[str, list[Noted]] = {}
        for position, noted in _entries(_lines(self._signed_path(key))):
            found.setdefault(position, []).append(noted)
        return found

    def sign(self, key: bytes, replies: dict[str, bytes]) -> None:
        lines = [f"{position} {raw.hex()}" for position, raw in replies.items()]
        append_private(self._signed_path(key), lines)

    def _signed_path(self, key: bytes) -> Path:
        return self._path.with_suffix(f".{key.hex()}.signed")

    def _shown(self) -> Shown:
        try:
            return Shown.model_validate_json(self._path.with_suffix(".shown").read_bytes())
        except (FileNotFoundError, ValueError):
            return Shown()

    def _write(self, shown: Shown) -> None:
        if shown != self._shown():
            write_private(self._path.with_suffix(".shown"), shown.model_dump_json(), replace=True)


def _lines(path: Path) -> Iterator[str]:
    with suppress(FileNotFoundError), path.open(errors="replace") as file:
        yield from (line.rstrip("\n") for line in file)


def _entries(lines: Iterator[str]) -> Iterator[tuple[str, Noted]]:
    for line in lines:
        name, _, raw = line.partition(" ")
        # A line that a crash has torn is of a transaction that never left.
        with suppress(ValueError):
            envelope = open_envelope(bytes.fromhex(raw))
            if envelope and isinstance(envelope.message, Message):
                yield name, Noted(envelope, envelope.message)

"""A fair roll by commit and reveal: `DIGEST <hex>` from each player, then `USERTEXT <hex>`."""

import hashlib
import re
from dataclasses import dataclass, replace
from typing import Self

from indexer.errors import GameChainError
from indexer.games.parts import Choice, Vault
from indexer.games.rules import (
    BadOptions,
    IllegalMove,
    Options,
    Outcome,
    Position,
    UnreadableMove,
    integer_option,
)
from indexer.games.svg import BLUE, INK, PAPER, RED, Picture, disc, label, tag
from indexer.games.tiger import tiger

MAX_MODULO = 2**53
"""So that every JSON reader holds the outcome exactly."""
MAX_TEXT = 1024
ROLL = "roll"
"""What a player types, both to commit and to reveal."""

_HASHES = {"sha256": lambda data: hashlib.sha256(data).digest(), "tiger": tiger}
_DIGITS = {"sha256": 64, "tiger": 48}
_MOVE = re.compile(rf"(DIGEST|USERTEXT) ([0-9a-fA-F]{{1,{MAX_TEXT}}})".encode())
_STAGES = {".": "to commit", "c": "committed", "r": "revealed", "x": "left"}
_FAINT = "#b3a78f"
_SEATS = {".": (_FAINT, "none"), "c": (PAPER, BLUE), "r": (BLUE, BLUE), "x": (RED, RED)}


def digest(hash: str, shared_text: str, user_text: str) -> str:
    return _HASHES[hash]((shared_text + user_text).encode()).hex()


@dataclass(frozen=True, slots=True)
class Dice(Position):
    options = ("modulo", "hash", "shared-text")

    modulo: int
    hash: str
    shared_text: str
    digests: tuple[str, ...]
    stages: str
    """For each seat: `.` before its digest, `c` committed, `r` revealed, `x` gone before that."""
    total: int = 0
    last: str | None = None

    @classmethod
    def start(cls, seats: int, options: Options, game_id: str) -> Self:
        hash, shared = options.get("hash", "sha256"), options.get("shared-text", game_id)
        if hash not in tuple(_HASHES):
            raise BadOptions('"hash" must be "sha256" or "tiger"')
        if not isinstance(shared, str) or not shared.isascii() or len(shared) > MAX_TEXT:
            raise BadOptions(f'"shared-text" must be up to {MAX_TEXT} characters of ASCII')
        modulo = integer_option(options, "modulo", 6, 1, MAX_MODULO)
        return cls(modulo, hash, shared, ("",) * seats, "." * seats)

    @property
    def committing(self) -> bool:
        return "." in self.stages

    @property
    def turn(self) -> int:
        return self.stages.find("." if self.committing else "c")

    @property
    def outcome(self) -> Outcome | None:
        return Outcome(outcome=self.total % self.modulo) if self.turn < 0 else None

    @property
    def notation(self) -> str | None:
        return self.last

    def play(self, move: bytes) -> Self:
        match = _MOVE.fullmatch(move)
        if match is None:
            raise UnreadableMove("a move is DIGEST or USERTEXT, a space, and hex digits")
        word, text, seat = match[1].decode(), match[2].decode(), self.turn
        if (word == "DIGEST") != self.committing:
            raise IllegalMove("every digest comes before any user text")
        if word == "USERTEXT":
            if digest(self.hash, self.shared_text, text) != self.digests[seat]:
                raise IllegalMove("the user text does not give the digest")
            return replace(self._with(seat, "r"), total=self.total + int(text, 16), last="reveal")
        if len(text) != _DIGITS[self.hash]:
            raise IllegalMove(f"a {self.hash} digest has {_DIGITS[self.hash]} hex digits")
        # Whoever copies a digest could copy its text, and so bend the sum.
        if text.lower() in self.digests:
            raise IllegalMove("another player has sent that digest")
        digests = (*self.digests[:seat], text.lower(), *self.digests[seat + 1 :])
        return replace(self._with(seat, "c"), digests=digests, last="commit")

    def read(self, typed: str) -> bytes:
        if not _MOVE.fullmatch(move := typed.encode()):
            raise UnreadableMove("type roll, once to commit and once to reveal")
        return move

    def read_with(self, typed: str, vault: Vault) -> bytes:
        if typed.strip().lower() != ROLL:
            return self.read(typed)
        # A secret from an earlier try is kept: that digest may yet be mined.
        secret = vault.secret(create=self.committing)
        if self.committing:
            return f"DIGEST {digest(self.hash, self.shared_text, secret)}".encode()
        # An unmined digest can be replaced, by one that is chosen in the light of our secret.
        digests = " ".join(self.digests)
        if vault.remember("revealed", digests) != digests:
            raise GameChainError(
                "a digest has changed since you revealed your secret, so the roll could be rigged: "
                "leave this game"
            )
        return f"USERTEXT {secret}".encode()

    def choices(self) -> list[Choice]:
        label = "Roll" if self.committing else "Reveal"
        return [] if self.outcome else [Choice(ROLL, (), label)]

    @classmethod
    def picture(cls, described: str, last: str, turned: bool) -> Picture:
        return _draw(described)

    def without(self, seat: int) -> Self:
        return self if self.stages[seat] == "r" else self._with(seat, "x")

    def describe(self) -> str:
        return f"{self.stages} {self.modulo} {self.outcome.outcome if self.outcome else '-'}"

    def diagram(self) -> list[str]:
        seats = (f"seat {seat}: {_STAGES[stage]}" for seat, stage in enumerate(self.stages))
        return [f"A roll from 0 to {self.modulo - 1}", *seats]

    def _with(self, seat: int, stage: str) -> Self:
        return replace(self, stages=self.stages[:seat] + stage + self.stages[seat + 1 :])


def _draw(position: str) -> Picture:
    """The die, and how far each seat has come."""
    seats, modulo, outcome = position.split(" ")
    look = {"rx": 26, "fill": "#fff", "stroke": INK, "stroke_width": 3}
    parts = [tag("rect", "", x=100, y=50, width=160, height=160, **look)]
    face = "?" if outcome == "-" else outcome
    parts.append(label(180, 130, face, min(84, 230 // len(face)), INK if face != "?" else _FAINT))
    parts.append(label(180, 240, f"0 to {int(modulo) - 1}", 17))
    step = min(40, 320 // len(seats))
    for seat, stage in enumerate(seats):
        x = 180 + step * (seat - (len(seats) - 1) / 2)
        parts.append(
            disc(x, 288, step * (0.12 if stage == "." else 0.3), *_SEATS[stage], step * 0.12)
        )
    counts = (f"{seats.count(stage)} {word}" for stage, word in _STAGES.items() if stage in seats)
    parts.append(label(180, 326, ", ".join(counts), 13, "#6b5d49"))
    return Picture(360, 360, PAPER, parts)

"""What the wallet has seen of a game, by which it notices a replacement and proves a take-back."""

from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from indexer.protocol.messages import Type
from indexer.referee.penalties import MAX_QUOTED, accused_by
from indexer.referee.verdict import Rejection
from wallet.funds.files import append_private, write_private
from wallet.signing_log import entries, game_file, read_lines
from wallet.view import View
from wallet.wording import what_was_said, what_was_signed

MAX_EVIDENCE_BYTES = 55_000
"""With more, the EVD's own transaction is not relayed."""


class TakeBack(NamedTuple):
    seat: int
    words: str
    """What the player had signed first."""
    evidence: bytes


class ShownMessage(BaseModel):
    mark: str
    """Its `Accepted.content_id`."""
    seat: int | None
    words: str
    sets_position: bool = True
    """False for one that a move does not answer, such as a draw offer or a concession."""


class Shown(BaseModel):
    lines: list[ShownMessage] = []
    """Each player's last turn, and the messages since the last turn of all."""
    displayed: bool = False
    """False if a program answered them without showing them to the player."""


class SeenMessages:
    """The files of one game, compared with how it stands in `view`."""

    def __init__(self, folder: Path, view: View) -> None:
        self._view = view
        self._seen_path = game_file(folder, view.game.id, "seen")
        self._shown_path = game_file(folder, view.game.id, "shown")
        self._terms_path = game_file(folder, view.game.id, "terms")

    @property
    def terms_changed(self) -> bool:
        """Whether the conditions are other than those first shown, or last agreed to."""
        with suppress(FileNotFoundError):
            kept = self._terms_path.read_bytes()
            return bool(self._view.game.play) and kept != self._view.terms_id.encode()
        return False

    def keep_terms(self, agreed: bool = False) -> None:
        """Only terms that are `agreed` take the place of earlier ones."""
        if self._view.game.play and (agreed or not self._terms_path.exists()):
            with suppress(FileExistsError):
                write_private(self._terms_path, self._view.terms_id, replace=agreed)

    def keep_checked_terms(self) -> None:
        """If they differ from those kept, neither passes until the player agrees again. Otherwise a
        table could be swapped for the check, and swapped back after it."""
        self.keep_terms()
        if self.terms_changed:
            write_private(self._terms_path, "", replace=True)

    def has_shown_another(self, prefix: str) -> bool:
        """Whether terms are kept for another game whose id begins so."""
        kept = self._terms_path.parent.glob(f"{prefix.strip().lower()}*.terms")
        return any(path != self._terms_path for path in kept)

    def keep(self) -> None:
        """Any of the game's messages can be replaced, and is then evidence that nobody else has."""
        kept = set(read_lines(self._seen_path))
        lines = (
            f"{one.txid.hex()} {one.judged.envelope.transaction.stripped.hex()}"
            for one in self._view.accepted
            if one.seat is not None
        )
        append_private(self._seen_path, [line for line in lines if line not in kept])

    def mark_shown(self, displayed: bool) -> None:
        view = self._view
        last_turns = {one.seat: one for one in view.accepted if one.is_turn}
        told = {one.txid: one for one in (*last_turns.values(), *view.since_last_turn)}
        lines = [
            ShownMessage(
                mark=one.content_id,
                seat=one.seat,
                words=what_was_said(one.judged),
                sets_position=one.is_turn or one.message.type in (Type.STC, Type.DIS),
            )
            for one in told.values()
            if one.message.previous
        ]
        self.keep()
        self.keep_terms()
        if (shown := Shown(lines=lines, displayed=displayed)) != self._shown():
            write_private(self._shown_path, shown.model_dump_json(), replace=True)

    def mark_told(self) -> None:
        """After a refusal that says how the game stands. A program that never shows the game may
        then try again, and a person must look first."""
        if not self._shown().displayed:
            self.mark_shown(displayed=False)

    def replaced(self, seat: int | None, for_a_move: bool = False) -> ShownMessage | None:
        """The first message of another seat that was shown, and that the game no longer has."""
        ids = {one.content_id for one in self._view.accepted}
        gone = (one for one in self._shown().lines if one.mark not in ids and one.seat != seat)
        return next((one for one in gone if one.sets_position or not for_a_move), None)

    def take_backs(self, seat: int | None) -> list[TakeBack]:
        """One for each other player whom the seat can show to have replied twice, and has not."""
        game, found = self._view.game, {}
        if game.penalties is None or seat is None:
            return []
        present = {one.txid.hex() for one in self._view.accepted}
        lines = (line for line in read_lines(self._seen_path) if line[:64] not in present)
        lost = {logged.envelope.txid: logged for _, logged in entries(lines)}
        for logged in lost.values():
            chain = [logged]
            while chain[0].message.previous in lost and len(chain) < MAX_QUOTED:
                chain.insert(0, lost[chain[0].message.previous])
            evidence = b"".join(one.envelope.raw for one in chain)
            if len(evidence) > MAX_EVIDENCE_BYTES:
                continue
            try:
                accused = accused_by(evidence, seat, game.players, game.turns)
            except Rejection:
                continue
            if accused not in game.replied_twice:
                first = logged.message._replace(previous=chain[0].message.previous)
                found[accused] = TakeBack(accused, what_was_signed(first, game), evidence)
        return list(found.values())

    def _shown(self) -> Shown:
        try:
            return Shown.model_validate_json(self._shown_path.read_bytes())
        except (FileNotFoundError, ValueError):
            return Shown()


def evidence_size(view: View, seat: int | None) -> int | None:
    """The bytes that would prove a take-back of another's last turn. None if no EVD could.

    The turn is quoted with its author's own offers and remarks that it refers to. That is no proof
    if, through an answer of the seat's, it also rests on another message that can be taken back.
    """
    last, steps = view.since_last_turn[0], view.game.turns.steps
    if not last.is_turn or last.seat == seat:
        return 0
    step = [one for one in view.accepted if steps[one.txid] == steps[last.txid] - 1]
    between, chain = {one.txid: one for one in step[1:]}, [last]
    while parent := between.get(chain[-1].message.previous):
        chain.append(parent)
    quoted = list(takewhile(lambda one: one.seat == last.seat, chain))
    if len(quoted) > MAX_QUOTED or any(one.seat != seat for one in chain[len(quoted) :]):
        return None
    size = sum(len(one.judged.envelope.transaction.stripped) for one in quoted)
    return size if size <= MAX_EVIDENCE_BYTES else None

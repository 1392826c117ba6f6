"""Telling what became of each game."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from indexer.games.record import Record, tags_of
from indexer.games.registry import rules_for
from indexer.text import counted, printable
from regtest.importer.script import Script

REPEAT = "it is on the chain already, and --again would play it once more"


class Place(NamedTuple):
    file: str
    number: int


class Report:
    """Every game counts as imported or as skipped. The lists are kept only if `detailed`, since a
    file may hold millions."""

    def __init__(self, tell: Callable[[str], object], detailed: bool, dry_run: bool) -> None:
        self._tell, self._detailed, self._dry_run = tell, detailed, dry_run
        self.counts = Counter[str]()
        self.lists: dict[str, list[Any]] = {"games": [], "skipped": [], "unread": [], "ignored": []}

    @property
    def failed(self) -> bool:
        return bool(self.counts["unread"]) or not (self.counts["games"] or self.counts["repeats"])

    def warn(self, place: Place, record: Record, warning: str) -> None:
        self._tell(printable(f"Warning: {_title(place, record)}: {warning}"))

    def imported(self, place: Place, script: Script, game_id: bytes | None) -> None:
        self.counts["moves"] += script.moves
        conditions, outcome = script.conditions, script.outcome
        own = rules_for(conditions["game"]).options or ()
        details = {
            "game_id": game_id and game_id.hex(),
            "moves": script.moves,
            "game": conditions["game"],
            "names": [player.name for player in script.players],
            "result": outcome
            and {"winner": outcome.winner, "draw": outcome.draw, "score": outcome.score},
            "options": {name: conditions[name] for name in own if name in conditions},
            "tags": tags_of(conditions),
            "warnings": script.warnings,
        }
        self._add("games", place._asdict() | details)

    def skipped(self, place: Place, record: Record, cause: str) -> None:
        self.counts["repeats"] += cause == REPEAT
        self._add("skipped", place._asdict() | {"cause": cause})
        self._tell(printable(f"Skipped {_title(place, record)}: {cause}"))

    def unread(self, file: str, cause: str) -> None:
        self._add("unread", {"file": file, "cause": cause})
        self._tell(printable(f"gamechain-regtest: can't import {file}: {cause}"))

    def ignored(self, file: str) -> None:
        self._add("ignored", file)
        self._tell(printable(f"Passed over {file}: by its suffix it is no game file"))

    def summary(self) -> str:
        games, moves = counted(self.counts["games"], "game"), counted(self.counts["moves"], "move")
        did, skipped = ("Would import", "skip") if self._dry_run else ("Imported", "skipped")
        rest = f", and {skipped} {self.counts['skipped']:,}" if self.counts["skipped"] else ""
        return f"{did} {games} with {moves}{rest}"

    def _add(self, kind: str, item: object) -> None:
        self.counts[kind] += 1
        if self._detailed:
            self.lists[kind].append(item)


def _title(place: Place, record: Record) -> str:
    names = " - ".join(name[:40] or "?" for name in record.names)
    return f"{place.file}, game {place.number} ({names})"

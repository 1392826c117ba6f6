"""An import: playing the files' games a batch at a time, and reporting what became of each."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from rich.console import Console
from rich.progress import Progress

from indexer.errors import GameChainError
from indexer.games.record import Record, Unplayable, tags_of
from indexer.games.registry import rules_for
from indexer.text import counted, printable
from regtest.importer.chain import GameWriter
from regtest.importer.files import FAULTS, STDIN, Source, files_in, formats, read_records, sources
from regtest.importer.plan import GamePlan, plan_game

_REPEAT = "it is on the chain already, and --again would play it once more"
_GAMES_AT_ONCE = 200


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

    def imported(self, place: Place, plan: GamePlan, game_id: bytes | None) -> None:
        self.counts["moves"] += plan.moves
        conditions, outcome = plan.conditions, plan.outcome
        own = rules_for(conditions["game"]).options or ()
        details = {
            "game_id": game_id and game_id.hex(),
            "moves": plan.moves,
            "game": conditions["game"],
            "names": [player.name for player in plan.players],
            "result": outcome
            and {"winner": outcome.winner, "draw": outcome.draw, "score": outcome.score},
            "options": {name: conditions[name] for name in own if name in conditions},
            "tags": tags_of(conditions),
            "warnings": plan.warnings,
        }
        self._add("games", place._asdict() | details)

    def skipped(self, place: Place, record: Record, cause: str) -> None:
        self.counts["repeats"] += cause == _REPEAT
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


def run_import(
    writer: GameWriter | None, paths: Sequence[Path], encoding: str | None, detailed: bool
) -> Report:
    """With no writer it is a dry run."""
    console = Console(stderr=True)
    report = Report(partial(console.out, highlight=False), detailed, dry_run=writer is None)
    files = [(file, file == path) for path in paths for file in files_in(path)]
    for path in paths:
        if path != STDIN and path.is_dir() and not any(path in file.parents for file, _ in files):
            report.unread(str(path), "the folder is empty")
    with Progress(console=console, disable=not console.is_terminal) as progress:
        size = None if STDIN in paths else sum(_size(file) for file, _ in files)
        bar = progress.add_task("Reading", total=size)
        games = _games(_sources(files, partial(progress.advance, bar)), encoding, writer, report)
        while batch := list(islice(games, _GAMES_AT_ONCE)):
            plans = [(plan, label) for _, plan, label in batch]
            ids = writer.play(plans) if writer else [None] * len(batch)
            for (place, plan, _), game_id in zip(batch, ids, strict=True):
                report.imported(place, plan, game_id)
            progress.update(bar, description=counted(report.counts["games"], "game"))
    return report


def _sources(files: list[tuple[Path, bool]], advance: Callable[[int], None]) -> Iterator[Source]:
    suffixes = [syntax.name for syntax in formats()]
    for file, named in files:
        yield from sources(file, named, suffixes, advance)


def _games(
    found: Iterator[Source], encoding: str | None, writer: GameWriter | None, report: Report
) -> Iterator[tuple[Place, GamePlan, bytes]]:
    """Those that are to be played, each with its label."""
    for source in found:
        if writer:
            writer.next_file()
        for number, record in enumerate(_records(source, encoding, report), 1):
            place = Place(source.name, number)
            try:
                plan = plan_game(record)
            except Unplayable as fault:
                report.skipped(place, record, str(fault))
                continue
            if (label := writer.label(record) if writer else b"") is None:
                report.skipped(place, record, _REPEAT)
                continue
            for warning in plan.warnings:
                report.warn(place, record, warning)
            yield place, plan, label


def _records(source: Source, encoding: str | None, report: Report) -> Iterator[Record]:
    if source.pieces is None:
        report.ignored(source.name)
        return
    try:
        yield from read_records(source.pieces, encoding)
    except GameChainError as fault:
        report.unread(source.name, str(fault))
    except FAULTS as fault:
        cause = getattr(fault, "strerror", None) or "it is damaged or cut short: fetch it again"
        report.unread(source.name, cause)


def _size(file: Path) -> int:
    with suppress(OSError):
        return file.stat().st_size
    return 0

"""Reading files and playing their games, a batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from indexer.errors import GameChainError
from indexer.games.record import Record, Unplayable
from indexer.text import counted
from regtest.importer.chain import Stage
from regtest.importer.files import formats, read_records
from regtest.importer.report import REPEAT, Place, Report
from regtest.importer.script import Script, script_of
from regtest.importer.sources import FAULTS, STDIN, Source, files_in, sources

_GAMES_AT_ONCE = 200


def run_import(
    stage: Stage | None, paths: Sequence[Path], encoding: str | None, detailed: bool
) -> Report:
    """With no stage it is a dry run."""
    console = Console(stderr=True)
    report = Report(partial(console.out, highlight=False), detailed, dry_run=stage is None)
    files = [(file, file == path) for path in paths for file in files_in(path)]
    for path in paths:
        if path != STDIN and path.is_dir() and not any(path in file.parents for file, _ in files):
            report.unread(str(path), "the folder is empty")
    with Progress(console=console, disable=not console.is_terminal) as progress:
        size = None if STDIN in paths else sum(_size(file) for file, _ in files)
        bar = progress.add_task("Reading", total=size)
        games = _games(_sources(files, partial(progress.advance, bar)), encoding, stage, report)
        while batch := list(islice(games, _GAMES_AT_ONCE)):
            scripts = [(script, label) for _, script, label in batch]
            ids = stage.play(scripts) if stage else [None] * len(batch)
            for (place, script, _), game_id in zip(batch, ids, strict=True):
                report.imported(place, script, game_id)
            progress.update(bar, description=counted(report.counts["games"], "game"))
    return report


def _sources(files: list[tuple[Path, bool]], advance: Callable[[int], None]) -> Iterator[Source]:
    suffixes = [syntax.name for syntax in formats()]
    for file, named in files:
        yield from sources(file, named, suffixes, advance)


def _games(
    found: Iterator[Source], encoding: str | None, stage: Stage | None, report: Report
) -> Iterator[tuple[Place, Script, bytes]]:
    """Those that are to be played, each with its label."""
    for source in found:
        if stage:
            stage.next_file()
        for number, record in enumerate(_records(source, encoding, report), 1):
            place = Place(source.name, number)
            try:
                script = script_of(record)
            except Unplayable as fault:
                report.skipped(place, record, str(fault))
                continue
            if (label := stage.label(record) if stage else b"") is None:
                report.skipped(place, record, REPEAT)
                continue
            for warning in script.warnings:
                report.warn(place, record, warning)
            yield place, script, label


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

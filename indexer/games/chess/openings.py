"""The names of openings, from the catalogue in the package ocn-chess."""

import csv
from functools import cache
from importlib import resources

import chess

from indexer.games.chess.bitboards import pack
from indexer.games.parts import Opening, key_of

CREDIT = (
    "Opening names: Open Chess Naming by Club d'Escacs Figueres, "
    "https://github.com/escacsfigueres/ocn, CC BY 4.0, https://creativecommons.org/licenses/by/4.0/"
)


@cache
def openings() -> dict[int, Opening]:
    """By position key."""
    # The catalogue lists each code that a line may lead to. The cross-reference has its own.
    codes = {row["ocn1"]: row["lichess_eco"] for row in _table("ocn-1.lichess-xref.tsv")}
    found: dict[int, Opening] = {}
    # Of several names for a position the catalogue prefers the deepest that is no transposition.
    for row in sorted(
        _table("ocn-1.positions.tsv"),
        key=lambda row: (bool(row["transposes_to"]), -int(row["depth"]), row["ocn1"]),
    ):
        opening = Opening(codes[row["ocn1"]], row["canonical_name"])
        found.setdefault(key_of(pack(chess.Board(row["fen"]))), opening)
    return found


def _table(name: str) -> list[dict[str, str]]:
    text = resources.files("ocn").joinpath("data", name).read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines(), delimiter="\t"))

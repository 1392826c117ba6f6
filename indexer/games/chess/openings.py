"""The names of openings, from the catalogue in the package ocn-chess."""

import csv
from functools import cache
from importlib import resources

from indexer.games.chess.bitboards import pack_fen
from indexer.games.parts import Opening, key_of

CREDIT = (
    "Opening names: Open Chess Naming by Club d'Escacs Figueres, "
    "https://github.com/escacsfigueres/ocn, CC BY 4.0, https://creativecommons.org/licenses/by/4.0/"
)


@cache
def openings() -> dict[int, Opening]:
    """By position key."""
    lichess = {row["ocn1"]: row for row in _table("ocn-1.lichess-xref.tsv")}
    found: dict[int, Opening] = {}
    exact: dict[int, str] = {}
    # Of several names for a position the catalogue prefers the deepest that is no transposition.
    for row in sorted(
        _table("ocn-1.positions.tsv"),
        key=lambda row: (bool(row["transposes_to"]), -int(row["depth"]), row["ocn1"]),
    ):
        key, other = key_of(pack_fen(row["fen"])), lichess[row["ocn1"]]
        code, own = other["lichess_eco"], row["eco_legacy"]
        if other["match_kind"] == "exact":
            exact[key] = code
        # The code of a line's beginning misses what the line turns into, as a Ragozin by 3. Nc3.
        elif own and code not in own:
            code = own[:3]
        found.setdefault(key, Opening(code, row["canonical_name"]))
    return {key: Opening(exact.get(key, one.eco), one.name) for key, one in found.items()}


def _table(name: str) -> list[dict[str, str]]:
    text = resources.files("ocn").joinpath("data", name).read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines(), delimiter="\t"))

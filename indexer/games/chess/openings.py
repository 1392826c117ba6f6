"""The names of openings, from the catalogue in the package ocn-chess."""

import csv
from collections.abc import Iterator
from functools import cache
from importlib import resources
from operator import itemgetter

from indexer.games.chess.bitboards import pack_fen
from indexer.games.parts import Opening, key_of

CREDIT = (
    "Opening names: Open Chess Naming by Club d'Escacs Figueres, "
    "https://github.com/escacsfigueres/ocn, CC BY 4.0, https://creativecommons.org/licenses/by/4.0/"
)


@cache
def openings() -> dict[int, Opening]:
    """By position key."""
    lichess = {
        id: rest for id, *rest in _table("lichess-xref", "ocn1", "lichess_eco", "match_kind")
    }
    found: dict[int, Opening] = {}
    exact: dict[int, str] = {}
    columns = "transposes_to", "depth", "ocn1", "fen", "eco_legacy", "canonical_name"
    # Of several names for a position the catalogue prefers the deepest that is no transposition.
    for _, _, id, fen, own, name in sorted(
        _table("positions", *columns), key=lambda row: (bool(row[0]), -int(row[1]), row[2])
    ):
        key, (code, match) = key_of(pack_fen(fen)), lichess[id]
        if match == "exact":
            exact[key] = code
        # The code of a line's beginning misses what the line turns into, as a Ragozin by 3. Nc3.
        elif own and code not in own:
            code = own[:3]
        found.setdefault(key, Opening(code, name))
    return {key: Opening(exact.get(key, one.eco), one.name) for key, one in found.items()}


def _table(name: str, *columns: str) -> Iterator[tuple[str, ...]]:
    text = resources.files("ocn").joinpath("data", f"ocn-1.{name}.tsv").read_text(encoding="utf-8")
    header, *rows = csv.reader(text.splitlines(), csv.excel_tab)
    return map(itemgetter(*map(header.index, columns)), rows)

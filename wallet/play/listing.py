"""Which games to list for a player."""

from wallet.remote import answers
from wallet.remote.client import IndexClient


def games_of(
    index: IndexClient, key: bytes, limit: int, on_turn: bool = False
) -> list[answers.Game]:
    """The latest of each kind. Anyone can name a key at any number of tables, so those to which
    the player has consented are asked for apart, and come first."""
    me, found = key.hex(), dict[str, answers.Game]()
    kinds = [{"turn": me}, {"player": me, "status": "claimed"}, {"player": me}]
    queries = [kind | {"consented": "true"} for kind in (kinds[:1] if on_turn else kinds)]
    queries.append((kinds[0] if on_turn else kinds[-1]) | {"consented": "false"})
    for query in queries:
        page = index.ask(answers.Page[answers.Game], "/v1/games", limit=limit, **query)
        found |= {game.id: game for game in page.items[:limit]}
    return list(found.values())

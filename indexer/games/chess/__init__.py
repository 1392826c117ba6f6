"""Chess and Chess960."""

from indexer.games.chess.rules import Chess

__all__ = ["Chess"]

"""Go."""

from indexer.games.go.moves import COLOURS, SCORE, read_node
from indexer.games.go.rules import Go

__all__ = ["COLOURS", "SCORE", "Go", "read_node"]

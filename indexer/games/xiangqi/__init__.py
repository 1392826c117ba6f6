"""Xiangqi."""

from indexer.games.xiangqi.board import FILES, grid
from indexer.games.xiangqi.rules import Xiangqi

__all__ = ["FILES", "Xiangqi", "grid"]

"""Boards as SVG."""

from indexer.games.boards import draw as draw

"""PGN, which chess and xiangqi share. Each adds its own tags and moves."""

from indexer.games.pgn.reader import Parsed, parse
from indexer.games.pgn.syntax import SYNTAX
from indexer.games.pgn.writer import MEDIA_TYPE, write

__all__ = ["MEDIA_TYPE", "SYNTAX", "Parsed", "parse", "write"]

"""A game as PGN."""

from indexer.games.pgn import MEDIA_TYPE as MEDIA_TYPE
from indexer.records.export import write as write

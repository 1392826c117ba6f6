"""A game as SGF."""

from indexer.games.go.sgf.writer import MEDIA_TYPE as MEDIA_TYPE
from indexer.records.export import write as write

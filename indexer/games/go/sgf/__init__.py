"""Go in SGF."""

from indexer.games.go.sgf.reader import read
from indexer.games.go.sgf.syntax import SYNTAX
from indexer.games.go.sgf.writer import MEDIA_TYPE, write
from indexer.games.record import RecordFormat

FORMAT = RecordFormat(SYNTAX, MEDIA_TYPE, write, read)

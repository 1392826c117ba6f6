"""A move on the chain is one SGF node: `;B[dd]`, `;W[]`, `;RE[W+3.5]`, with an optional `C[]`."""

import re
from typing import NamedTuple

from indexer.games.rules import Outcome

COLOURS = "BW"
SCORE = r"[BW]\+(?:[0-9]{1,4}(?:\.[0-9]{1,2})?|R(?:esign)?|T(?:ime)?|F(?:orfeit)?)?|0|Draw"

_NODE = re.compile(
    rf";(?:([BW])\[([a-z]{{2}})?\]|RE\[({SCORE})\]|(?=C))(?:C\[((?:[^\\\]]++|\\.)*+)\])?".encode(),
    re.DOTALL,
)


class Node(NamedTuple):
    colour: str
    point: str
    score: str
    comment: bytes
    """Still escaped as in SGF."""


def read_node(data: bytes) -> Node | None:
    match = _NODE.fullmatch(data)
    if match is None:
        return None
    colour, point, score, comment = match.groups(b"")
    return Node(colour.decode(), point.decode(), score.decode(), comment)


def outcome_of(score: str) -> Outcome:
    if score[0] in COLOURS:
        return Outcome(winner=COLOURS.index(score[0]), score=score)
    return Outcome(draw=True, score="0")

"""FairDice's messages on the wire."""

import re
from collections.abc import Container
from typing import NamedTuple

from gateways.link import BadFrame

_PREFIX = re.compile(rb"M ?: ?([0-9]{1,6}) ?: ?")
# A game's name may hold its host's address, so the divider is the last colon.
_GAME = re.compile(r"G ([!-~]{1,64}) ?: ?([^:]+)")
_RANGE = re.compile(r"([0-9]{1,6})(?:-([0-9]{1,6}))?")


class Line(NamedTuple):
    text: str
    sized: bool
    """Whether it came behind the grammar's `M:<size>:`."""


def frame_size(arrived: bytearray) -> int:
    """A message ends with its size or with its line. 0 if neither has come yet."""
    line = arrived.find(b"\n") + 1
    if prefix := _PREFIX.match(arrived):
        end = prefix.end() + int(prefix[1])
        # Anything but the next prefix after it is the line's end, or shows that the size is wrong.
        if end <= len(arrived) and b"M".startswith(arrived[end : end + 1]) and not 0 < line <= end:
            return end
    return line


def read_line(frame: bytes) -> Line:
    data = frame.removesuffix(b"\n").removesuffix(b"\r")
    if not re.fullmatch(rb"[ -~]+", data):
        raise BadFrame("null")
    prefix = _PREFIX.match(data)
    if prefix and int(prefix[1]) != len(data) - prefix.end():
        raise BadFrame(data.decode())
    return Line(data[prefix.end() if prefix else 0 :].decode(), bool(prefix))


def write_line(line: Line, newline: bool) -> str:
    if not line.sized:
        return f"{line.text}\n"
    return f"M:{len(line.text)}:{line.text}" + "\n" * newline


def read_game_message(text: str) -> tuple[str, str]:
    """The game's name, and what is said in it."""
    match = _GAME.fullmatch(text)
    if match is None:
        raise BadFrame(text)
    return match[1], match[2]


def selected(selection: str, candidates: range) -> list[int] | None:
    """Those of the candidates that a selection such as `0,5,7-9` names. None if it is not one."""
    ranges: list[Container[int]] = []
    for part in selection.split(","):
        if (match := _RANGE.fullmatch(part.strip())) is None:
            return None
        ranges.append(range(int(match[1]), int(match[2] or match[1]) + 1))
    return [number for number in candidates if any(number in one for one in ranges)]

"""Keyset cursors: the sort key of a page's last item, packed and opaque."""

import base64
import struct
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from starlette.exceptions import HTTPException

from indexer.store.names import LONGEST_WORD

T = TypeVar("T")

PLACE = struct.Struct(">ii")
TXID = struct.Struct(">32s")
COUNT = struct.Struct(">i")
NAME = struct.Struct(f">{LONGEST_WORD + 1}p20s")
RANK = struct.Struct(">d33sI")


def write(shape: struct.Struct, key: Sequence[object] | None) -> str | None:
    return None if key is None else base64.urlsafe_b64encode(shape.pack(*key)).decode().rstrip("=")


def read(shape: struct.Struct, cursor: str | None) -> Any:
    if not cursor:
        return None
    try:
        return shape.unpack(base64.b64decode(cursor + "=" * (-len(cursor) % 4), "-_", True))
    except (ValueError, struct.error):
        raise HTTPException(422, "cursor: expected the next_cursor of this list") from None


def paginate(
    rows: list[T], limit: int, shape: struct.Struct, key: Callable[[T], Sequence[object]]
) -> tuple[list[T], str | None]:
    """A page and its cursor, from a query that asked for one row more than the limit."""
    return rows[:limit], write(shape, key(rows[limit - 1]) if len(rows) > limit else None)

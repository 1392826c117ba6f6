"""Request parameters, taken as people paste them."""

import re
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import HTTPException, Path, Query, Request
from pydantic import AfterValidator, BeforeValidator, PlainValidator, WithJsonSchema

from indexer.protocol.addresses import BadName, read_player, read_txid
from indexer.referee.conditions import GAME_NAME, MAX_PLAYERS

MAX_LIMIT = 1000
DEFAULT_LIMIT = 50
MAX_IDS = 300
_LATEST = 2**40
_ECO = r"^\s*[A-Ea-e][0-9]{0,2}\s*$"
_KEY = r"^\s*0[23][0-9a-fA-F]{64}\s*$"


def _text(description: str, **schema: Any) -> WithJsonSchema:
    return WithJsonSchema({"type": "string", "description": description, **schema})


def _read_time(text: str) -> int:
    # A + in a query string arrives as a space.
    text = re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text.strip())
    if re.fullmatch("[0-9]{1,11}", text):
        return int(text)
    try:
        moment = datetime.fromisoformat(text.upper())
        return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    except (ValueError, OverflowError):
        raise ValueError("expected Unix seconds, or a date or time such as 2026-01-31") from None


def _read_turn(text: str) -> bytes | int:
    seats = [str(seat) for seat in range(MAX_PLAYERS)]
    try:
        return int(text) if text.strip() in seats else read_player(text)
    except BadName as fault:
        raise ValueError(f"{fault}, or a seat from 0") from None


def _read_id(text: str) -> bytes:
    try:
        return read_txid(text)
    except BadName as fault:
        raise ValueError(f"{fault}, which /v1/messages?prefix= finds by its first ones") from None


def _read_key(text: str) -> bytes:
    if not re.fullmatch(_KEY, text):
        raise ValueError("expected a public key (66 hex digits)")
    return bytes.fromhex(text.strip())


def _read_ids(given: str | list[str]) -> list[bytes]:
    text = given if isinstance(given, str) else ",".join(given)
    if text.count(",") >= MAX_IDS:
        raise ValueError(f"expected at most {MAX_IDS} ids")
    return [_read_id(one) for one in text.split(",")]


def _read_eco(text: str) -> str:
    if not re.fullmatch(_ECO, text):
        raise ValueError("expected a code from A00 to E99, or its beginning")
    return text.strip().upper()


async def refuse_unknown(request: Request) -> None:
    """A misspelt filter would otherwise give everything, and look like an answer."""
    if request.scope["query_string"]:
        fields = request.scope["route"].dependant.query_params
        model = getattr(fields[0].field_info.annotation, "model_fields", None) if fields else None
        known = model or [field.alias for field in fields]
        for name in request.query_params:
            if name not in known and not name.startswith("_"):
                takes = ", ".join(known) or "none"
                raise HTTPException(422, f"{name}: no such parameter, and this route takes {takes}")


def _check_game(text: str) -> str:
    if not re.fullmatch(GAME_NAME, text):
        raise ValueError("a game's name is 1 to 64 characters, none of them a control character")
    return text


_TXID = _text("A transaction id", pattern=r"^\s*[0-9a-fA-F]{64}\s*$")

Txid = Annotated[bytes, PlainValidator(_read_id), _TXID]
Id = Annotated[Txid, Path()]
Player = Annotated[bytes, PlainValidator(read_player), _text("A public key in hex, or its address")]
PublicKey = Annotated[bytes, PlainValidator(_read_key), _text("A public key in hex", pattern=_KEY)]
Ids = Annotated[list[bytes], PlainValidator(_read_ids), _text(f"Up to {MAX_IDS} ids, with commas")]
Eco = Annotated[str, PlainValidator(_read_eco), _text("Such as B90, or B9 for ten", pattern=_ECO)]
Turn = Annotated[bytes | int, PlainValidator(_read_turn), _text("A key, an address or a seat")]
Time = Annotated[
    int, PlainValidator(_read_time), _text("Unix seconds, or an ISO 8601 date or time")
]
Since = Annotated[Time | None, Query(description="Created at or after")]
Until = Annotated[Time | None, Query(description="Created before")]
GameName = Annotated[str, AfterValidator(_check_game)]
Prefix = Annotated[
    str,
    BeforeValidator(str.strip),
    Query(pattern="^[0-9a-fA-F]{0,64}$", description="The first hex digits of a txid"),
]
Limit = Annotated[int, Query(ge=1, le=MAX_LIMIT, description="The most items on a page")]
Cursor = Annotated[str | None, Query(description="The `next_cursor` of the page before")]
Names = Annotated[
    bool, Query(description="In a record, the players' names where their keys would stand")
]
Txids = Annotated[bool, Query(description="In a record, the txid of each move")]
MinConfirmations = Annotated[
    int, Query(ge=0, le=_LATEST, description="Leave out what has fewer. 0 includes the mempool.")
]

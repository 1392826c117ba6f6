"""What a key says of itself in a PRO. Its latest accepted one is its profile."""

import json
import re
from dataclasses import dataclass
from typing import Any, NoReturn

from indexer.protocol.messages import Message, Protocol, Type
from indexer.referee.conditions import PartialJson
from indexer.referee.verdict import Action, Reason, Rejection, Verdict

MAX_NAME = 64

_CONTROL = "\x00-\x1f\x7f-\x9f\u2028\u2029"
_DIRECTION = "\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069"
_NAME = re.compile(f"[^{_CONTROL}{_DIRECTION}]{{1,{MAX_NAME}}}")
_FINGERPRINT = re.compile("[0-9a-fA-F]{40}|[0-9a-fA-F]{64}")


@dataclass(frozen=True, slots=True)
class Profile:
    name: str | None
    gpg: str | None
    """In lower case."""
    fields: dict[str, Any]
    """The whole object, with the keys that mean nothing here."""


def judge_profile(pro: Action) -> Verdict:
    """A PRO belongs to no game or offer."""
    try:
        pro.require_author("the key in the message", bound=True)
        read_profile(pro.data)
    except Rejection as rejection:
        return Verdict.rejecting(rejection)
    return Verdict()


def read_profile(data: bytes) -> Profile:
    """Raises Rejection."""
    try:
        draft = PartialJson().extend(data)
        fields = draft.parse() if draft.complete else None
    except Rejection:
        fields = None
    if fields is None:
        _refuse("a profile is one JSON object, which every reader takes the same way")
    name, gpg = fields.get("name"), fields.get("gpg")
    if "name" in fields and not (isinstance(name, str) and _NAME.fullmatch(name)):
        _refuse(f"a name is 1 to {MAX_NAME} characters, with no control or direction character")
    if "gpg" in fields and not (isinstance(gpg, str) and _FINGERPRINT.fullmatch(gpg)):
        _refuse("an OpenPGP fingerprint is 40 or 64 hex digits")
    return Profile(name, gpg and gpg.lower(), fields)


def profile_message(key: bytes, fields: dict[str, Any]) -> Message:
    """The PRO, yet to be signed."""
    text = json.dumps(fields, ensure_ascii=False, separators=(",", ":"))
    data = text.encode(errors="surrogatepass")
    # A PRO signs its data, and a signature over 32 chosen bytes can be a spend.
    return Message(Protocol.LOBBY, Type.PRO, data=data + b" " * (len(data) == 32), key=key)


def _refuse(detail: str) -> NoReturn:
    raise Rejection(Reason.MALFORMED, detail)

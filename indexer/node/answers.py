"""Checking what a node answers, once, so that no caller meets a KeyError or a wrong type.

A field is checked for its type at once, and for being there when it is read: a hosted node may
leave out what we never ask for.
"""

import json
import re
from decimal import Decimal
from functools import partial
from typing import Any, NoReturn

from indexer.node.faults import NodeUnavailable

_HASH = re.compile("[0-9a-f]{64}")
_HEX = re.compile("[0-9a-f]*")
_AMOUNT = (Decimal, int)
_COUNT = range(2**31 - 1)
_TIME = range(2**63)
_FEES = {"base": _AMOUNT, "modified": _AMOUNT, "ancestor": _AMOUNT, "descendant": _AMOUNT}

# A type, a range, a pattern, [the shape of each item], {the shapes of fields}, or (alternatives).
_SHAPES: dict[str, Any] = {
    "estimatesmartfee": {"feerate": _AMOUNT},
    "generateblock": {"hash": _HASH},
    "getbestblockhash": _HASH,
    "getblock": dict,
    "getblockchaininfo": {
        "chain": str,
        "blocks": range(-1, _COUNT.stop),
        "headers": range(-1, _COUNT.stop),
        "bestblockhash": _HASH,
        "time": _TIME,
        "mediantime": _TIME,
        "initialblockdownload": bool,
        "pruneheight": _COUNT,
        "signet_challenge": _HEX,
    },
    "getblockcount": int,
    "getblockhash": _HASH,
    "getblockheader": {
        "hash": _HASH,
        "previousblockhash": _HASH,
        "height": _COUNT,
        "confirmations": int,
        "time": _TIME,
        "mediantime": _TIME,
        "nTx": _COUNT,
    },
    "getchaintips": [{"height": _COUNT, "hash": _HASH, "status": str}],
    "getdeploymentinfo": {"blake2b": {"height": int}},
    "getmempoolentry": {"time": _TIME, "ancestorcount": _COUNT, "vsize": _COUNT, "fees": _FEES},
    "getmempoolinfo": {"loaded": bool, "mempoolminfee": _AMOUNT, "maxdatacarriersize": int},
    "getnetworkinfo": {"subversion": str, "version": int, "connections": int},
    "getrawmempool": [str],
    "getrawtransaction": str,
    "gettxout": (
        type(None),
        {"confirmations": int, "value": _AMOUNT, "coinbase": bool, "scriptPubKey": {"hex": _HEX}},
    ),
    "scantxoutset": {
        "success": bool,
        "height": _COUNT,
        "unspents": [{"txid": _HASH, "vout": _COUNT, "amount": _AMOUNT, "height": _COUNT}],
    },
    "sendrawtransaction": _HASH,
    "testmempoolaccept": [{"allowed": bool, "reject-reason": str}],
}
# The same calls with an argument that asks for another form.
_OTHER_FORMS = {
    ("getblock", 1, 0): str,
    ("getrawtransaction", 1, 1): dict,
    ("getrawtransaction", 1, 2): dict,
    ("getblockheader", 1, False): _HEX,
    ("getrawmempool", 0, True): dict,
    ("scantxoutset", 0, "status"): object,
    ("scantxoutset", 0, "abort"): bool,
}


class _Fields(dict[str, Any]):
    def __init__(self, source: str, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self._source = source

    def __missing__(self, name: str) -> NoReturn:
        raise NodeUnavailable(f"{self._source} without `{name}`: is it a bitcoind?")


def read(body: bytes, source: str) -> Any:
    """The JSON, with amounts as Decimal. `source` says who answered what. Raises ValueError."""
    try:
        return json.loads(body, parse_float=Decimal, object_pairs_hook=partial(_Fields, source))
    except (RecursionError, ArithmeticError):
        raise ValueError from None


def is_sound(method: str, params: Any, result: Any) -> bool:
    for (name, at, value), shape in _OTHER_FORMS.items():
        if name == method and list(params[at : at + 1]) == [value]:
            return _fits(result, shape)
    if not _fits(result, _SHAPES.get(method, object)):
        return False
    return method != "testmempoolaccept" or len(result) == len(params[0])


def _fits(value: Any, shape: Any) -> bool:
    match shape:
        case re.Pattern():
            whole_bytes = isinstance(value, str) and len(value) % 2 == 0
            return whole_bytes and bool(shape.fullmatch(value))
        case range():
            return type(value) is int and value in shape
        case list():
            return isinstance(value, list) and all(_fits(one, shape[0]) for one in value)
        case dict():
            return isinstance(value, dict) and all(
                _fits(value[name], field) for name, field in shape.items() if name in value
            )
        case tuple():
            return any(_fits(value, one) for one in shape)
    return isinstance(value, shape)

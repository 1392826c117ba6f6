"""The client of bitcoind's JSON-RPC and REST interfaces.

Every result is validated here, so that no caller meets a KeyError or a wrong type. A field's type
is checked at once, and its presence only when it is read: a hosted node may leave out what we never
ask for.
"""

import base64
import json
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Self

from pydantic_core import SchemaValidator, core_schema

from indexer.errors import GameChainError
from indexer.node.http_client import Endpoint, Unreachable
from indexer.protocol import merkle
from indexer.retry import attempts
from indexer.settings import RPC_COOKIE, RPC_URL

MISC_ERROR, NOT_FOUND, BAD_PARAMETER, WARMING_UP, NO_SUCH_METHOD = -1, -5, -8, -28, -32601

# The calls that each program makes, for a node with -rpcwhitelist.
WORKER_CALLS = (
    "getbestblockhash",
    "getblock",
    "getblockchaininfo",
    "getblockhash",
    "getblockheader",
    "getchaintips",
    "getdeploymentinfo",
    "getmempoolentry",
    "getmempoolinfo",
    "getrawmempool",
    "getrawtransaction",
)
OPTIONAL_CALLS = ("getchaintips", "getdeploymentinfo", "getmempoolentry")
"""The worker can do without these."""
WALLET_CALLS = (
    "estimatesmartfee",
    "getblock",
    "getblockchaininfo",
    "getblockhash",
    "getblockheader",
    "getdeploymentinfo",
    "getdescriptoractivity",
    "getmempoolentry",
    "getmempoolinfo",
    "getnetworkinfo",
    "getrawtransaction",
    "gettxout",
    "scantxoutset",
    "sendrawtransaction",
    "submitpackage",
    "testmempoolaccept",
)


_BUSY_SECONDS = 3
_NOT_REPEATABLE = ("generatetoaddress", "generateblock")
_RETRY_SECONDS = 600
"""How long a refusal of REST or of a batch is remembered."""
_HEADERS = {"Content-Type": "application/json", "User-Agent": "gamechain-indexer"}


class NodeUnavailable(GameChainError):
    """The node can't answer now, and may later."""


class NodeStarting(NodeUnavailable):
    """The node is up, and still loading."""


class Forbidden(NodeUnavailable):
    """The node, or a proxy in front of it, does not let us make this call."""


class ForeignChain(NodeUnavailable):
    """The node follows a chain that has forked off Bitcoin's. Whoever has moves to send keeps them
    for a better node."""

    def __init__(self, address: str, evidence: str) -> None:
        super().__init__(
            f"the node at {address} does not follow Bitcoin's chain ({evidence}): "
            "use Bitcoin Core 30 or later"
        )


class RpcError(GameChainError):
    def __init__(self, method: str, code: int, message: str) -> None:
        super().__init__(f"the node refused {method}: {message}")
        self.method = method
        self.code = code
        self.message = message

    def __reduce__(self) -> tuple[object, ...]:
        return RpcError, (self.method, self.code, self.message)


class _BatchLimit(NamedTuple):
    size: int
    until: float


_NO_LIMIT = _BatchLimit(1000, float("inf"))


class Node:
    """Safe to share between threads. It makes one request at a time over one connection, so that
    it never fills the node's work queue or its -rpcmaxconnections by itself."""

    def __init__(self, url: str, cookie: Path | None = None, timeout: float = 60) -> None:
        self._endpoint = Endpoint(url)
        self.address = self._endpoint.address
        """The host and port: all of the URL that may be shown."""
        self.checked_tip: bytes | None = None
        """The last tip whose header was found to be Bitcoin's."""
        self._url = url
        self._cookie = cookie
        self._timeout = timeout
        self._authorization: str | None = None
        self._no_rest_until = float("-inf")
        self._batch_limit = _NO_LIMIT
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[object, ...]:
        """A copy has a connection of its own."""
        return Node, (self._url, self._cookie, self._timeout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._endpoint.close()

    def call(self, method: str, *params: Any, timeout: float | None = None) -> Any:
        """The call's result, with amounts as Decimal. Reading a field that it lacks raises
        NodeUnavailable."""
        result = self._one(method, params, timeout)
        if isinstance(result, RpcError):
            if result.code == NO_SUCH_METHOD:
                raise self._forbidden(method)
            raise result
        return result

    def batch(self, method: str, calls: Iterable[Sequence[Any]]) -> list[Any]:
        """The result of each call in order, or in its place the RpcError."""
        wanted, results = list(calls), list[Any]()
        if time.monotonic() > self._batch_limit.until:
            self._batch_limit = _NO_LIMIT
        size = self._batch_limit.size
        while some := wanted[len(results) : len(results) + size]:
            if len(some) == 1:
                results.append(self._one(method, some[0], None))
            elif found := self._several(method, some):
                results += found
            else:
                # Hosted nodes limit the size of a batch, and some take none.
                size = len(some) // 2
        if size < self._batch_limit.size:
            self._batch_limit = _BatchLimit(size, time.monotonic() + _RETRY_SECONDS)
        return results

    def raw_block(self, block_hash: str) -> bytes:
        """By REST, which spares the hex, if the URL offers it. Otherwise by RPC."""
        tries_rest = time.monotonic() >= self._no_rest_until
        if tries_rest and (block := self.rest_block(block_hash)):
            return block
        try:
            block = bytes.fromhex(self.call("getblock", block_hash, 0))
        except ValueError:
            raise self._not_bitcoind("getblock") from None
        if tries_rest:
            self._no_rest_until = time.monotonic() + _RETRY_SECONDS
        return block

    def rest_block(self, block_hash: str) -> bytes | None:
        """None for whatever is not that block, such as a proxy's catch-all page."""
        with suppress(NodeUnavailable):
            status, body = self._request(self._endpoint.rest_target(f"block/{block_hash}.bin"))
            if status == 200 and merkle.block_hash(body[: merkle.HEADER_SIZE]).hex() == block_hash:
                return body
        return None

    def _one(self, method: str, params: Sequence[Any], timeout: float | None) -> Any:
        status, reply = self._post(method, _call(0, method, params), timeout)
        if status in (403, 405):
            raise self._forbidden(method)
        if reply is None:
            raise NodeUnavailable(
                f"the node at {self.address} answered {method} with HTTP {status} and no JSON: "
                f"check {RPC_URL}"
            )
        return self._result(method, params, reply)

    def _several(self, method: str, calls: list[Sequence[Any]]) -> list[Any] | None:
        """None if the batch as such was refused."""
        _, replies = self._post(method, [_call(n, method, p) for n, p in enumerate(calls)], None)
        if not isinstance(replies, list):
            return None
        by_id = {str(reply.get("id")): reply for reply in replies if isinstance(reply, dict)}
        if any(str(id) not in by_id for id in range(len(calls))):
            return None
        return [self._result(method, params, by_id[str(id)]) for id, params in enumerate(calls)]

    def _result(self, method: str, params: Sequence[Any], reply: Any) -> Any:
        if not isinstance(reply, dict):
            raise self._not_bitcoind(method)
        error = reply.get("error")
        if not error and _is_valid(method, params, reply["result"]):
            return reply["result"]
        if not isinstance(error, dict):
            raise self._not_bitcoind(method)
        if error.get("code") == WARMING_UP:
            raise NodeStarting(f"the node at {self.address} is starting: {error.get('message')}")
        return RpcError(method, error.get("code", MISC_ERROR), str(error.get("message")))

    def _not_bitcoind(self, method: str) -> NodeUnavailable:
        return NodeUnavailable(
            f"the server at {self.address} does not answer {method} like bitcoind: check {RPC_URL}"
        )

    def _forbidden(self, method: str) -> Forbidden:
        return Forbidden(
            f"the node at {self.address} forbids {method}: check -rpcallowip and -rpcwhitelist"
        )

    def _post(self, method: str, request: object, timeout: float | None) -> tuple[int, Any]:
        """The status, and the JSON or None."""
        body, target = json.dumps(request).encode(), self._endpoint.rpc_target
        # The second try is for a node that has restarted, and so has written a new cookie.
        for _ in range(2):
            self._authorization = self._authorization or self._read_authorization()
            status, reply = self._request(target, body, timeout, method not in _NOT_REPEATABLE)
            if status != 401:
                break
            self._authorization = None
        if status == 401:
            raise self._refused_login()
        try:
            return status, _parse_json(reply, f"the node at {self.address} answered {method}")
        except ValueError:
            return status, None

    def _refused_login(self) -> GameChainError:
        node = f"the node at {self.address}"
        if self._endpoint.login:
            return GameChainError(f"{node} refused the login in {RPC_URL} or bitcoin.conf")
        if self._cookie is None:
            return GameChainError(
                f"{node} needs a login: set {RPC_COOKIE} to its .cookie file, "
                f"or put user:password@ in {RPC_URL}"
            )
        return NodeUnavailable(f"{node} refused the cookie {self._cookie}: check {RPC_COOKIE}")

    def _read_authorization(self) -> str | None:
        login = self._endpoint.login
        if login is None and self._cookie:
            try:
                login = self._cookie.read_bytes().strip()
            except OSError as fault:
                raise NodeUnavailable(
                    f"can't read the node's cookie {self._cookie} ({fault.strerror}): "
                    f"start the node, or check {RPC_COOKIE}, --chain and --datadir"
                ) from None
        return f"Basic {base64.b64encode(login).decode()}" if login else None

    def _request(
        self,
        target: str,
        body: bytes | None = None,
        timeout: float | None = None,
        repeatable: bool = True,
    ) -> tuple[int, bytes]:
        headers = _HEADERS | ({"Authorization": self._authorization} if self._authorization else {})
        for _ in attempts(_BUSY_SECONDS, longest_pause=1.6, first_pause=0.05, growth=2):
            try:
                with self._lock:
                    status, reply = self._endpoint.exchange(
                        target, body, headers, timeout or self._timeout, repeatable
                    )
            except Unreachable as fault:
                raise NodeUnavailable(str(fault)) from None
            # A full work queue, a shutdown or a rate limit: the request was not carried out.
            if status not in (429, 503):
                return status, reply
        mend = "raise its -rpcworkqueue" if status == 503 else "raise its limit on requests"
        raise NodeUnavailable(f"the node at {self.address} is too busy to answer: {mend}")


def forbidden_calls(node: Node, methods: Iterable[str]) -> list[str]:
    forbidden = []
    for method in methods:
        try:
            # No call takes so many arguments: if it is allowed, it gives its help and does nothing.
            node.call(method, *[None] * 20)
        except Forbidden:
            forbidden.append(method)
        except RpcError:
            pass
    return forbidden


def _call(id: int, method: str, params: Sequence[Any]) -> dict[str, Any]:
    return {"jsonrpc": "1.0", "id": id, "method": method, "params": params}


# The schemas are pydantic's core ones: importing the rest of pydantic would slow the start of each
# child process of a sync.
_Schema = core_schema.CoreSchema


def _object(**fields: _Schema) -> _Schema:
    optional = {name: core_schema.typed_dict_field(one) for name, one in fields.items()}
    return core_schema.typed_dict_schema(optional, total=False)


_list = core_schema.list_schema
_BOOL, _INT, _TEXT = core_schema.bool_schema(), core_schema.int_schema(), core_schema.str_schema()
_HASH = core_schema.str_schema(pattern="^[0-9a-f]{64}$")
_HEX = core_schema.str_schema(pattern="^([0-9a-f]{2})*$")
_AMOUNT = core_schema.is_instance_schema((Decimal, int))
_COUNT = core_schema.int_schema(ge=0, lt=2**31 - 1)
_HEIGHT = core_schema.int_schema(ge=-1, lt=2**31 - 1)
_TIME = core_schema.int_schema(ge=0, lt=2**63)
_FEES = _object(base=_AMOUNT, modified=_AMOUNT, ancestor=_AMOUNT, descendant=_AMOUNT)

_RESULTS: dict[str | tuple[str, int, object], _Schema] = {
    "estimatesmartfee": _object(feerate=_AMOUNT),
    "generateblock": _object(hash=_HASH),
    "getbestblockhash": _HASH,
    "getblock": _object(),
    ("getblock", 1, 0): _TEXT,
    "getblockchaininfo": _object(
        chain=_TEXT,
        blocks=_HEIGHT,
        headers=_HEIGHT,
        bestblockhash=_HASH,
        time=_TIME,
        mediantime=_TIME,
        initialblockdownload=_BOOL,
        pruneheight=_COUNT,
        signet_challenge=_HEX,
    ),
    "getblockcount": _INT,
    "getblockhash": _HASH,
    "getblockheader": _object(
        hash=_HASH,
        previousblockhash=_HASH,
        height=_COUNT,
        confirmations=_INT,
        time=_TIME,
        mediantime=_TIME,
        nTx=_COUNT,
    ),
    ("getblockheader", 1, False): _HEX,
    "getchaintips": _list(_object(height=_COUNT, hash=_HASH, status=_TEXT)),
    "getdeploymentinfo": _object(blake2b=_object(height=_INT)),
    "getdescriptoractivity": _object(
        activity=_list(_object(type=_TEXT, txid=_HASH, amount=_AMOUNT))
    ),
    "getmempoolentry": _object(time=_TIME, ancestorcount=_COUNT, vsize=_COUNT, fees=_FEES),
    "getmempoolinfo": _object(loaded=_BOOL, mempoolminfee=_AMOUNT, maxdatacarriersize=_INT),
    "getnetworkinfo": _object(subversion=_TEXT, version=_INT, connections=_INT),
    "getrawmempool": _list(_TEXT),
    ("getrawmempool", 0, True): _object(),
    "getrawtransaction": _TEXT,
    ("getrawtransaction", 1, 1): _object(),
    ("getrawtransaction", 1, 2): _object(),
    "gettxout": core_schema.nullable_schema(
        _object(confirmations=_INT, value=_AMOUNT, coinbase=_BOOL, scriptPubKey=_object(hex=_HEX))
    ),
    "scantxoutset": _object(
        success=_BOOL,
        height=_COUNT,
        unspents=_list(_object(txid=_HASH, vout=_COUNT, amount=_AMOUNT, height=_COUNT)),
    ),
    ("scantxoutset", 0, "status"): core_schema.any_schema(),
    ("scantxoutset", 0, "abort"): _BOOL,
    "sendrawtransaction": _HASH,
    "testmempoolaccept": _list(_object(allowed=_BOOL, **{"reject-reason": _TEXT})),
}
"""By method. Where an argument asks for another form: by method, its position and its value."""
_FORMS = [form for form in _RESULTS if isinstance(form, tuple)]


def _is_valid(method: str, params: Sequence[Any], result: Any) -> bool:
    forms = (one for one in _FORMS if one[0] == method and one[2] in params[one[1] : one[1] + 1])
    if not _validator(next(forms, method)).isinstance_python(result, strict=True):
        return False
    return method != "testmempoolaccept" or len(result) == len(params[0])


@cache
def _validator(form: str | tuple[str, int, object]) -> SchemaValidator:
    return SchemaValidator(_RESULTS.get(form, core_schema.any_schema()))


class _Fields(dict[str, Any]):
    def __init__(self, source: str, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self._source = source

    def __missing__(self, name: str) -> NoReturn:
        raise NodeUnavailable(f"{self._source} without `{name}`: is it a bitcoind?")


def _parse_json(body: bytes, source: str) -> Any:
    """The JSON, with amounts as Decimal. `source` says who answered what. Raises ValueError."""
    try:
        return json.loads(body, parse_float=Decimal, object_pairs_hook=partial(_Fields, source))
    except (RecursionError, ArithmeticError):
        raise ValueError from None

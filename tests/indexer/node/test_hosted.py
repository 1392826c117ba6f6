"""A node behind a reverse proxy, at a hosted endpoint, or across a SOCKS proxy."""

import asyncio
import json
import socket
import ssl
import subprocess

import pytest

from api.relay import RelayService
from indexer.errors import GameChainError
from indexer.node import rpc
from indexer.node.http_client import proxy_for
from indexer.node.rpc import Node, NodeUnavailable
from indexer.worker.worker import Worker
from tests.support.proxy import HANG_UP, Proxy
from tests.support.services import WorkerThread, eventually, program
from tests.support.spec import alice
from tests.support.table import X_WINS
from tests.support.wire import Socks

PAGE = 200, b"<html>" + b"Welcome! " * 20


@pytest.fixture
def table(chain):
    found = chain.table()
    found.moves(X_WINS)
    chain.confirm()
    return found


@pytest.mark.parametrize("rest", ["served", PAGE, (502, b""), HANG_UP], ids=range(4))
def test_the_url_is_used_as_it_was_given(table, proxy, database, api, rest):
    def route(request, calls):
        path, _, query = request.path.partition("?")
        if not path.startswith("/v2/t%C3%B6ken") or query != "key=a%2Bb":
            return PAGE
        if request.command == "GET":
            return path.removeprefix("/v2/t%C3%B6ken") if rest == "served" else rest
        return "/" if request.headers["Content-Type"] == "application/json" else (415, b"")

    proxy.route = route
    Worker(Node(f"{proxy.url}/v2/töken?key=a%2Bb", proxy.cookie), database).sync()
    assert api.moves(table) == X_WINS
    assert bool(proxy.calls["getblock"]) == (rest != "served")
    with pytest.raises(NodeUnavailable, match="HTTP 200 and no JSON") as fault:
        Node(f"{proxy.url}/secret", proxy.cookie).call("getblockcount")
    assert "secret" not in str(fault.value)


@pytest.mark.parametrize(("most", "refusal"), [(0, (400, b'{"error":{}}')), (10, (413, b""))])
def test_limits_on_batches_and_on_rate_are_kept(table, proxy, database, api, most, refusal):
    def route(request, calls):
        if isinstance(calls, list) and len(calls) > most:
            return refusal
        return next(busy, "/") if request.command == "POST" else request.path

    proxy.route, busy = route, iter([(429, b"")] * 2)
    Worker(Node(proxy.url, proxy.cookie), database).sync()
    assert api.moves(table) == X_WINS


def test_a_node_that_turns_us_away_with_no_status_has_its_option_named(proxy):
    proxy.before = lambda method: HANG_UP
    with pytest.raises(NodeUnavailable, match=r"hung up .* -rpcallowip"):
        Node(proxy.url, proxy.cookie).call("getblockcount")
    with socket.create_server(("127.0.0.1", 0)) as never_accepts:
        node = Node(f"127.0.0.1:{never_accepts.getsockname()[1]}", timeout=0.05)
        with pytest.raises(NodeUnavailable, match="raise its -rpcmaxconnections"):
            node.call("getblockcount")


def test_connections_stay_within_the_documented_numbers(chain, proxy, database, monkeypatch):
    def route(request, calls):
        ports.add(request.client_address[1])
        return request.path

    proxy.route, ports = route, set()
    monkeypatch.setattr("indexer.node.chain.PARALLEL_FROM", 0)
    with Node(proxy.url, proxy.cookie) as node:
        Worker(node, database).sync()
        assert 1 < len(ports) <= 3
        ports.clear()
        relay = RelayService(node)

        async def crowd():
            scan = relay.scan(alice.script, "client")
            await asyncio.gather(
                scan, *(relay.call_node(relay.backend.fee_rates) for _ in range(15))
            )

        asyncio.run(crowd())
        assert len(ports) == 2


def test_https_is_verified(node, tmp_path, monkeypatch):
    pem, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([program("openssl"), *request.split(), "-out", pem, "-keyout", key], check=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem, key)
    with Proxy(node, tls) as proxy:
        with pytest.raises(NodeUnavailable, match="SSL_CERT_FILE"):
            Node(proxy.url, proxy.cookie).call("getblockcount")
        monkeypatch.setenv("SSL_CERT_FILE", str(pem))
        assert Node(proxy.url, proxy.cookie).call("getblockcount") == 0


def test_a_socks_proxy_is_given_the_name(node, monkeypatch):
    with Socks(int(node.url.rpartition(":")[2])) as socks:
        for name in ("all_proxy", "no_proxy"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("ALL_PROXY", f"socks5h://me:p%40ss@127.0.0.1:{socks.port}")
        monkeypatch.setenv("NO_PROXY", "lan.invalid")
        assert proxy_for("node.invalid", 8332) and not proxy_for("node.lan.invalid", 8332)
        assert Node("http://node.invalid:8332", node.cookie).call("getblockcount") == 0
        assert Node(node.url, node.cookie).call("getblockcount") == 0
    assert (socks.asked, socks.logins) == ([("node.invalid", 8332)], [(b"me", b"p@ss")])
    with pytest.raises(NodeUnavailable, match="ALL_PROXY"):
        Node("http://node.invalid:8332").call("getblockcount")
    monkeypatch.setenv("ALL_PROXY", "socks4://127.0.0.1:1")
    with pytest.raises(GameChainError, match="must look like socks5h"):
        Node("http://node.invalid:8332")


def spoiled(result):
    """The result with one part missing or of another type, in every way."""
    yield from (None, "x", 1.5, -7, [[]], {})
    if isinstance(result, dict):
        for name in result:
            yield {key: value for key, value in result.items() if key != name}
            yield from (result | {name: junk} for junk in (None, "x", []))


def test_no_answer_however_spoiled_gives_a_traceback_or_harms_the_index(
    chain, table, proxy, database, api, afresh, monkeypatch
):
    monkeypatch.setattr(rpc, "_RETRY_SECONDS", 10**6)
    real, tried = {}, 0

    def spoil(name, change):
        def after(method, body):
            if method != name:
                return body
            replies = json.loads(body)
            for reply in replies if isinstance(replies, list) else [replies]:
                reply["result"] = change(reply["result"])
            return json.dumps(replies).encode()

        proxy.after = after

    with Worker(Node(proxy.url, proxy.cookie), database).follower() as follower:

        def catch_up():
            for _ in range(3):
                try:
                    follower.step()
                except NodeUnavailable:
                    return

        catch_up()
        for method in ("getblockchaininfo", "getblockhash", "getblockheader", "getmempoolinfo"):
            spoil(method, lambda result, method=method: real.setdefault(method, result))
            chain.mine()
            catch_up()
            for number in range(len(list(spoiled(real[method])))):
                spoil(method, lambda result, number=number: list(spoiled(result))[number])
                chain.mine()
                catch_up()
                tried += 1
        proxy.after = lambda method, body: body
        while not follower.step():
            pass
    assert tried > 100
    assert api.everything() == afresh()


@pytest.mark.parametrize(
    "body", [b"{}", b"[]", b'{"error": 5}', b"[" * 10**5, b"\xff"], ids=range(5)
)
def test_what_is_no_answer_at_all_is_told(proxy, body):
    proxy.before = lambda method: (200, body)
    node = Node(proxy.url, proxy.cookie)
    with pytest.raises(NodeUnavailable):
        node.call("getblockcount")
    with pytest.raises(NodeUnavailable):
        node.batch("getblockhash", [[0], [1]])


@pytest.mark.parametrize("junk", ["00", "zz"])
def test_a_mempool_transaction_that_cannot_be_read_is_passed_over(
    chain, proxy, database, api, caplog, junk
):
    odd, plain = chain.table(), chain.table()
    proxy.after = lambda method, body: body.replace(odd.stt.hex.encode(), junk.encode())
    with WorkerThread(proxy, database):
        eventually(lambda: api.request("/readyz").is_success and api.has(plain.stt))
        assert f"passing over {odd.id}" in caplog.text and not api.has(odd.stt)
        chain.confirm()
        eventually(lambda: api.has(odd.stt))

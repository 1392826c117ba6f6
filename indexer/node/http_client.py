"""HTTP to the node over one kept-alive connection, directly or through a SOCKS proxy.

This uses http.client because httpx takes over four times the CPU: 3.7 ms against 0.8 for a block of
1.4 MB, and 0.7 ms against 0.2 for a small call. That would slow a sync of full blocks by half.
http.client knows no SOCKS, so the handshake is here.
"""

import http.client
import ipaddress
import re
import selectors
import socket
import ssl
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib import request
from urllib.parse import quote, unquote, urlsplit

from socksio import ProtocolError, socks5

from indexer.errors import GameChainError
from indexer.settings import RPC_URL

_UNESCAPED = "%/:=&?~+!$,;'@()*[]"
_ADDRESS_SIZES = {1: 4, 4: 16}


class Unreachable(Exception):
    """The text says why, and how to mend it."""


class Endpoint:
    """Not safe to share between threads."""

    def __init__(self, url: str) -> None:
        try:
            url.encode()
            parts = urlsplit(url if "://" in url else f"http://{url}")
            host, port = parts.hostname, parts.port
            if parts.scheme not in ("http", "https") or not host or not host.encode("idna"):
                raise ValueError
            if "@" in parts.path + parts.query + parts.fragment:
                raise ValueError
            self._tls = ssl.create_default_context() if parts.scheme == "https" else None
            self._connection = (
                http.client.HTTPSConnection(host, port or 443, context=self._tls)
                if self._tls
                else http.client.HTTPConnection(host, port or 80)
            )
        except (ValueError, http.client.InvalidURL):
            raise GameChainError(
                f"{RPC_URL} must look like http://user:password@127.0.0.1:8332, "
                "with special characters in the password percent-encoded"
            ) from None
        self.address = parts.netloc.rpartition("@")[2]
        """The host and port: all of the URL that may be shown, since a path may hold a token."""
        self.login = None
        if parts.username or parts.password:
            self.login = unquote(f"{parts.username}:{parts.password or ''}").encode()
        self._path = quote(parts.path, _UNESCAPED)
        self._query = f"?{quote(parts.query, _UNESCAPED)}" if parts.query else ""
        self._proxy = proxy_for(host, self._connection.port)

    @property
    def rpc_target(self) -> str:
        return (self._path or "/") + self._query

    def rest_target(self, resource: str) -> str:
        base = re.sub(r"/wallet/[^/]*$", "", self._path).rstrip("/")
        return f"{base}/rest/{resource}{self._query}"

    def close(self) -> None:
        self._connection.close()

    def exchange(
        self,
        target: str,
        body: bytes | None,
        headers: Mapping[str, str],
        timeout: float,
        repeatable: bool,
    ) -> tuple[int, bytes]:
        """A POST if there is a body, else a GET."""
        connection = self._connection
        while True:
            connected = reused = self._reusable()
            try:
                if not reused:
                    connection.sock = self._open(timeout)
                    connected = True
                connection.sock.settimeout(timeout)
                connection.request("POST" if body else "GET", target, body, headers)
                response = connection.getresponse()
                return response.status, response.read()
            except (OSError, http.client.HTTPException) as fault:
                connection.close()
                if reused and repeatable and isinstance(fault, ConnectionError | ssl.SSLEOFError):
                    continue
                raise self._unreachable(fault, connected and not reused) from None
            except BaseException:
                connection.close()
                raise

    def _open(self, timeout: float) -> socket.socket:
        host, port = self._connection.host, self._connection.port
        if self._proxy:
            channel = self._proxy.connect(host, port, timeout)
        else:
            channel = socket.create_connection((host, port), timeout)
        channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._tls.wrap_socket(channel, server_hostname=host) if self._tls else channel

    def _unreachable(self, fault: Exception, newly_connected: bool) -> Unreachable:
        cause = getattr(fault, "strerror", None) or type(fault).__name__
        mend = f"start it, or check {RPC_URL}"
        if isinstance(fault, ssl.SSLCertVerificationError):
            cause, mend = fault.verify_message, "set SSL_CERT_FILE to the certificate of its CA"
        # From version 32, Bitcoin Core turns a client away in these two ways, with no HTTP status.
        elif newly_connected and isinstance(fault, ConnectionError):
            cause = "it hung up without an answer"
            mend = f"add this machine to its -rpcallowip, or check {RPC_URL}"
        elif newly_connected and isinstance(fault, TimeoutError):
            cause = "it did not answer in time"
            mend = "if other programs hold all its connections, raise its -rpcmaxconnections"
        elif self._proxy:
            mend += ", ALL_PROXY and NO_PROXY"
        return Unreachable(f"can't reach the node at {self.address} ({cause}): {mend}")

    def _reusable(self) -> bool:
        """Whether the connection is open. bitcoind closes one that idles for 30 seconds."""
        if self._connection.sock is None:
            return False
        with selectors.PollSelector() as selector:
            selector.register(self._connection.sock, selectors.EVENT_READ)
            closed = bool(selector.select(0))
        if closed:
            self._connection.close()
        return not closed


class SocksProxy(NamedTuple):
    host: str
    port: int
    login: tuple[bytes, bytes] | None

    def connect(self, host: str, port: int, timeout: float) -> socket.socket:
        """The proxy resolves the name, so that no query leaves this machine."""
        channel = socket.create_connection((self.host, self.port), timeout)
        try:
            self._negotiate(channel, host, port)
        except BaseException as fault:
            channel.close()
            if isinstance(fault, ProtocolError):
                raise ConnectionError(0, "that is no SOCKS5 proxy") from None
            raise
        return channel

    def _negotiate(self, channel: socket.socket, host: str, port: int) -> None:
        socks, methods = socks5.SOCKS5Connection(), socks5.SOCKS5AuthMethod
        method = methods.USERNAME_PASSWORD if self.login else methods.NO_AUTH_REQUIRED

        def ask(question: Any, size: int) -> bytes:
            socks.send(question)
            channel.sendall(socks.data_to_send())
            return _receive(channel, size)

        reply = socks.receive_data(ask(socks5.SOCKS5AuthMethodsRequest([method]), 2))
        admitted = reply == socks5.SOCKS5AuthReply(method)
        if admitted and self.login:
            reply = socks.receive_data(ask(socks5.SOCKS5UsernamePasswordRequest(*self.login), 2))
            admitted = reply == socks5.SOCKS5UsernamePasswordReply(True)
        if not admitted:
            raise ConnectionError(0, "the proxy refused the login")
        command = socks5.SOCKS5CommandRequest.from_address(
            socks5.SOCKS5Command.CONNECT, (host, port)
        )
        head = ask(command, 5)
        if head[1]:
            raise ConnectionError(0, f"the proxy could not connect, with code {head[1]}")
        # The rest is the address and the port from which the proxy connected.
        _receive(channel, _ADDRESS_SIZES.get(head[3], head[4] + 1) + 1)


def proxy_for(host: str, port: int) -> SocksProxy | None:
    """None for loopback, for a host in NO_PROXY, and if ALL_PROXY is no SOCKS proxy."""
    url = request.getproxies_environment().get("all", "")
    if not url.lower().startswith("socks") or is_loopback(host):
        return None
    if request.proxy_bypass(f"{host}:{port}"):
        return None
    try:
        parts = urlsplit(url)
        if parts.scheme not in ("socks5", "socks5h") or not parts.hostname:
            raise ValueError
        user, password = (unquote(part or "").encode() for part in (parts.username, parts.password))
        return SocksProxy(parts.hostname, parts.port or 1080, (user, password) if user else None)
    except ValueError:
        raise GameChainError("ALL_PROXY must look like socks5h://127.0.0.1:9050") from None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _receive(channel: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := channel.recv(size - len(data))):
            raise ConnectionError(0, "the proxy hung up")
        data += more
    return data

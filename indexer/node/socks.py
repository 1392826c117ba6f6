"""Reaching a node through the SOCKS proxy that ALL_PROXY names, such as Tor's."""

import ipaddress
import socket
from typing import Any, NamedTuple
from urllib import request
from urllib.parse import unquote, urlsplit

from socksio import ProtocolError, socks5

from indexer.errors import GameChainError

_ADDRESS_SIZES = {1: 4, 4: 16}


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
        talk, methods = socks5.SOCKS5Connection(), socks5.SOCKS5AuthMethod
        method = methods.USERNAME_PASSWORD if self.login else methods.NO_AUTH_REQUIRED

        def ask(question: Any, size: int) -> bytes:
            talk.send(question)
            channel.sendall(talk.data_to_send())
            return _exactly(channel, size)

        reply = talk.receive_data(ask(socks5.SOCKS5AuthMethodsRequest([method]), 2))
        admitted = reply == socks5.SOCKS5AuthReply(method)
        if admitted and self.login:
            reply = talk.receive_data(ask(socks5.SOCKS5UsernamePasswordRequest(*self.login), 2))
            admitted = reply == socks5.SOCKS5UsernamePasswordReply(True)
        if not admitted:
            raise ConnectionError(0, "the proxy refused the login")
        wish = socks5.SOCKS5CommandRequest.from_address(socks5.SOCKS5Command.CONNECT, (host, port))
        head = ask(wish, 5)
        if head[1]:
            raise ConnectionError(0, f"the proxy could not connect, with code {head[1]}")
        # The rest is the address and the port from which the proxy connected.
        _exactly(channel, _ADDRESS_SIZES.get(head[3], head[4] + 1) + 1)


def proxy_for(host: str, port: int) -> SocksProxy | None:
    """None for loopback, for a host in NO_PROXY, and if ALL_PROXY is no SOCKS proxy."""
    url = request.getproxies_environment().get("all", "")
    if not url.lower().startswith("socks") or _is_loopback(host):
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


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _exactly(channel: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := channel.recv(size - len(data))):
            raise ConnectionError(0, "the proxy hung up")
        data += more
    return data

"""TCP relays on loopback, before a server of the test's own."""

import ctypes
import socket
import struct
import threading
from contextlib import suppress

_SO_ATTACH_FILTER = 26
_ACCEPT_NOTHING = ctypes.create_string_buffer(struct.pack("HBBI", 0x06, 0, 0, 0))


class Wire:
    def __init__(self, port):
        self._target, self._sockets = port, []
        self._swallowed, self.awaited = set(), None
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def drop_packets(self):
        """From now on the kernel acknowledges nothing on the connections that are open."""
        program = struct.pack("HP", 1, ctypes.addressof(_ACCEPT_NOTHING))
        for one in self._sockets:
            one.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)

    def swallow(self):
        """From now on the open connections are acknowledged, and nothing is passed on."""
        self._swallowed = set(self._sockets)

    def swallow_at(self, words):
        """`swallow` once, when these bytes come by."""
        self.awaited = words

    def greet(self, client):
        pass

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self.greet(client)
                server = socket.create_connection(("127.0.0.1", self._target))
                self._sockets += client, server
                for ends in ((client, server), (server, client)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                if self.awaited and self.awaited in data:
                    self.awaited = None
                    self.swallow()
                if sink not in self._swallowed:
                    sink.sendall(data)
            if sink not in self._swallowed:
                sink.shutdown(socket.SHUT_WR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for one in (self._listener, *self._sockets):
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
            one.close()


class Socks(Wire):
    """A SOCKS5 proxy that notes where it is asked to go, and always goes to its one port."""

    def __init__(self, port):
        self.asked, self.logins = [], []
        super().__init__(port)

    def greet(self, client):
        def take(size):
            return client.recv(size, socket.MSG_WAITALL)

        [method] = take(take(2)[1])
        client.sendall(bytes([5, method]))
        if method == 2:
            self.logins.append((take(take(2)[1]), take(take(1)[0])))
            client.sendall(b"\x01\x00")
        assert take(4) == b"\x05\x01\x00\x03"
        self.asked.append((take(take(1)[0]).decode(), int.from_bytes(take(2))))
        client.sendall(b"\x05\x00\x00\x01" + bytes(6))

import socket

import pytest

from indexer.errors import GameChainError
from regtest import process
from regtest.postgres import LocalPostgres
from regtest.process import HOST, free_port


def test_a_port_is_not_given_out_again_before_its_server_starts(monkeypatch):
    port = free_port()
    monkeypatch.setattr(process, "_PORTS", [port] * 20)
    assert free_port() != port
    assert free_port(port) == port


def test_a_postgres_that_cannot_start_says_why(tmp_path, stack):
    server = LocalPostgres(tmp_path)
    stack.callback(server.delete)
    stack.enter_context(socket.create_server((HOST, server.port)))
    with pytest.raises(GameChainError, match="could not create any TCP/IP sockets"):
        server.start()

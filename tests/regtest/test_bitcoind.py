import hashlib
import io
import subprocess
import tarfile
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from indexer import settings
from indexer.errors import GameChainError
from regtest import node

PROGRAM = b"#!/bin/sh\necho Bitcoin Core daemon\n"


@pytest.fixture
def release(tmp_path):
    """The address and SHA-256 of an archive laid out as Bitcoin Core's, on a local server."""
    archive = tmp_path / "site/core.tar.gz"
    archive.parent.mkdir()
    with tarfile.open(archive, "w:gz") as tar:
        member = tarfile.TarInfo(f"bitcoin-{node.CORE_VERSION}/bin/bitcoind")
        member.size = len(PROGRAM)
        tar.addfile(member, io.BytesIO(PROGRAM))
    handler = partial(SimpleHTTPRequestHandler, directory=archive.parent)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        url = f"http://127.0.0.1:{server.server_port}/core.tar.gz"
        yield url, hashlib.sha256(archive.read_bytes()).hexdigest()
        server.shutdown()


def test_a_release_archive_with_the_pinned_hash_is_unpacked(release, tmp_path):
    command = node.command_in(node.fetch_core(*release, tmp_path))
    assert subprocess.check_output(command) == b"Bitcoin Core daemon\n"
    assert not node.is_knots(command)


def test_any_other_download_is_refused(release, tmp_path):
    url, sha256 = release
    with pytest.raises(GameChainError, match="does not have the pinned SHA-256"):
        node.fetch_core(url, "00" * 32, tmp_path)
    with pytest.raises(GameChainError, match="can't download"):
        node.fetch_core(url + ".gone", sha256, tmp_path)
    assert not (tmp_path / "core").exists()


def test_the_setting_outranks_the_path(tmp_path, monkeypatch):
    for name in ("bitcoind", "chosen"):
        (tmp_path / name).write_bytes(PROGRAM)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv(settings.BITCOIND, raising=False)
    assert node.bitcoind_command() == [str(tmp_path / "bitcoind")]
    monkeypatch.setenv(settings.BITCOIND, str(tmp_path / "chosen"))
    assert node.bitcoind_command() == [str(tmp_path / "chosen")]
    monkeypatch.setenv(settings.BITCOIND, str(tmp_path / "absent"))
    with pytest.raises(GameChainError, match="is not a program"):
        node.bitcoind_command()

"""A fault of the environment gets one line, and no traceback."""

import os
import subprocess
import sys

import pytest

from indexer import settings
from indexer.console import pastable
from indexer.errors import GameChainError
from indexer.node.rpc import Node
from indexer.store.database import connection_arguments
from indexer.worker.connection import session
from tests.support.services import BIN


@pytest.mark.parametrize(
    "rest", ["a..b/x", "127.0.0.1:1/\udcff", "a:\udcff@127.0.0.1:1"], ids=ascii
)
def test_a_url_that_cannot_be_encoded(rest):
    with pytest.raises(GameChainError, match="must look like"):
        connection_arguments(f"postgresql://{rest}")
    with pytest.raises(GameChainError, match="must look like"):
        Node(f"http://{rest}")


@pytest.mark.parametrize("name", [settings.RPC_COOKIE, settings.DATADIR, settings.REGTEST_DIR])
def test_an_unknown_home_folder(monkeypatch, name):
    monkeypatch.setenv(name, "~no-such-user/x")
    with pytest.raises(GameChainError, match="home folder"):
        settings.node_access()


def test_a_client_encoding_in_the_url_changes_nothing(database):
    with session(f"{database}?client_encoding=SQL_ASCII") as connection:
        assert connection.exec_driver_sql("SELECT '\u56f4'").scalar() == "\u56f4"


def test_output_to_a_full_disk(env):
    shell = ["bash", "-c", '"$0" doctor >/dev/full', BIN / "gamechain-indexer"]
    done = subprocess.run(shell, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "gamechain-indexer: No space left on device\n")


def test_the_command_that_an_error_names_works_as_it_is_pasted(tmp_path):
    env = os.environ | {"PATH": os.defpath}
    words = [BIN / "gamechain-wallet", "export-key", "ann", f"--wallet-dir={tmp_path}/a's b"]
    told = subprocess.run(
        [*words, "--network=regtest"], env=env, capture_output=True, text=True
    ).stderr
    subprocess.run(["bash", "-c", told.split("`")[1]], env=env, check=True)
    assert (tmp_path / "a's b/ann.key").exists()


@pytest.mark.parametrize(
    "started, hint, completed",
    [
        ("regtest mine --dir /d", "regtest up", "gamechain-regtest up --dir /d"),
        ("wallet --as ann move", "wallet bump 1f", "gamechain-wallet bump 1f --as ann"),
        ("wallet --as ann show", "wallet bump 1f --as bo", "gamechain-wallet bump 1f --as bo"),
        (
            "wallet new --as ann --wallet-dir /w",
            "regtest fund ann",
            "GAMECHAIN_WALLET_DIR=/w gamechain-regtest fund ann",
        ),
        (
            "indexer doctor --rpc-url http://me:secret@node --database-url postgresql:///index",
            "indexer run",
            "gamechain-indexer run --rpc-url URL --database-url postgresql:///index",
        ),
    ],
)
def test_a_hint_keeps_the_flags_that_say_where_but_no_secret(monkeypatch, started, hint, completed):
    monkeypatch.setattr(sys, "argv", f"gamechain-{started}".split())
    assert pastable(f"run `gamechain-{hint}`") == f"run `{completed}`"

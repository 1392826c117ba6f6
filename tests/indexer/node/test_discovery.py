"""Finding the node as bitcoin-cli does."""

import pytest

from indexer import settings
from indexer.errors import GameChainError
from tests.support.services import succeeds


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / ".bitcoin").mkdir()
    return tmp_path / ".bitcoin"


@pytest.mark.parametrize(
    ("conf", "chain", "address", "cookie"),
    [
        ("", None, "127.0.0.1:8332", ".cookie"),
        ("", "test", "127.0.0.1:18332", "testnet3/.cookie"),
        ("chain=testnet4", None, "127.0.0.1:48332", "testnet4/.cookie"),
        ("signet=1 # why not\nregtest=0", None, "127.0.0.1:38332", "signet/.cookie"),
        ("signet=1", "main", "127.0.0.1:8332", ".cookie"),
        ("rpcport=1\nrpcport=2", None, "127.0.0.1:1", ".cookie"),
        ("rpcport=1", "regtest", "127.0.0.1:18443", "regtest/.cookie"),
        (
            "regtest=1\n[main]\nrpcport=1\n[regtest]\n rpcport = 2",
            None,
            "127.0.0.1:2",
            "regtest/.cookie",
        ),
        ("signet.rpcport=3\nrpccookiefile=c", "signet", "127.0.0.1:3", "signet/c"),
        ("rpcconnect=[::1]:4\nrpccookiefile=/run/c", None, "[::1]:4", "/run/c"),
        ("datadir=/srv/coin\nrpcconnect=::1", None, "[::1]:8332", "/srv/coin/.cookie"),
        ("rpcuser=me\nrpcpassword=a@b/c", None, "me:a%40b%2Fc@127.0.0.1:8332", None),
    ],
)
def test_bitcoin_conf_is_read_as_the_node_reads_it(home, conf, chain, address, cookie):
    (home / "bitcoin.conf").write_text(conf)
    assert settings.node_access(chain=chain) == (f"http://{address}", cookie and home / cookie)


# The challenge of the default signet, whose magic is 0a03cf40.
CHALLENGE = (
    "signetchallenge=512103ad5e0edad18cb1f0fc0d28a3d4f1f3e445640337489abb10404f2d1e086be430210359ef"
    "5021964fe22d6f8e05b2463c9540ce96883fe3b278760f048f5189f2e6c452ae"
)


@pytest.mark.parametrize(
    ("conf", "files", "folder"),
    [
        (CHALLENGE, ["signet_0a03cf40/.cookie", "signet_00000000/.cookie"], "signet_0a03cf40"),
        (CHALLENGE, ["signet_0a03cf40/.cookie", "signet/.cookie"], "signet_0a03cf40"),
        (CHALLENGE, ["signet_0a03cf40/debug.log", "signet/debug.log"], "signet_0a03cf40"),
        (CHALLENGE, ["signet_0a03cf40/debug.log", "signet/.cookie"], "signet"),
        (CHALLENGE, ["signet_00000000/.cookie"], "signet"),
        ("", ["signet_00000000/.cookie", "signet_11111111/debug.log"], "signet_00000000"),
        ("", ["signet_00000000/.cookie", "signet/.cookie"], "signet"),
    ],
    ids=range(7),
)
def test_a_custom_signets_cookie_is_found_in_either_folder(home, conf, files, folder):
    (home / "bitcoin.conf").write_text(f"signet=1\n[signet]\n{conf}")
    for name in files:
        (home / name).parent.mkdir()
        (home / name).touch()
    assert settings.node_access()[1] == home / folder / ".cookie"


def test_an_included_file_counts(home):
    (home / "bitcoin.conf").write_text("includeconf=more.conf")
    (home / "more.conf").write_text("rpcport=5")
    assert settings.node_access()[0] == "http://127.0.0.1:5"


@pytest.mark.parametrize(
    ("conf", "words"),
    [
        ("regtest=1\nsignet=1", "more than one chain"),
        ("chain=doge", "there is no chain doge"),
        ("signet=1\nsignetchallenge=xy", "not hex"),
        ("rpcport=http", "no address"),
        ("includeconf=gone.conf", "can't read"),
    ],
)
def test_a_mistake_in_it_is_told(home, conf, words):
    (home / "bitcoin.conf").write_text(conf)
    with pytest.raises(GameChainError, match=words):
        settings.node_access()


def test_a_flag_outranks_the_environment_and_a_cookie_stays_with_its_node(home, monkeypatch):
    monkeypatch.setenv(settings.RPC_URL, "http://127.0.0.1:1")
    assert settings.node_access() == ("http://127.0.0.1:1", None)
    monkeypatch.setenv(settings.RPC_COOKIE, "/other")
    assert settings.node_access(chain="main") == ("http://127.0.0.1:8332", home / ".cookie")
    assert settings.node_access("http://127.0.0.1:2", datadir=home)[1] == home / ".cookie"


def test_without_a_data_folder_there_is_no_node(home):
    home.rmdir()
    assert settings.find_node() is None
    with pytest.raises(GameChainError, match="is not a folder"):
        settings.find_node(chain="main")


def test_a_real_node_is_found_by_its_folder(chain, database, api):
    folder, port = chain.local.folder / "node", chain.local.url.rpartition(":")[2]
    (folder / "bitcoin.conf").write_text(f"[regtest]\nrpcport={port}\n")
    succeeds("indexer", "sync", "--chain=regtest", "--datadir", folder, "--database-url", database)
    assert api.get("/v1/status")["tip"] == chain.tip

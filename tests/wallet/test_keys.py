import json
import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from indexer.errors import GameChainError
from tests.support.services import fails, succeeds
from wallet import Key, KeyStore

# The secret 1, whose public key is the curve's generator.
WIF = "KwDiBf89QgGbjEhKnhXJuH7LrciVrZi3qYjgd9M7rFU73sVHnoWn"
PUBLIC = "0279be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798"


@pytest.fixture
def store():
    return KeyStore()


def test_a_key_file_is_private_whatever_the_umask(store):
    before = os.umask(0)
    try:
        store.add("ann")
    finally:
        os.umask(before)
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in store.folder.iterdir()}
    assert modes == {"ann.key": 0o600}


def test_a_key_is_never_overwritten_even_in_a_race(store):
    with ThreadPoolExecutor(8) as pool:
        keys = set(pool.map(lambda _: store.load_or_add("ann").public, range(32)))
    with pytest.raises(GameChainError, match="exists already"):
        store.add("ann")
    assert keys == {store.load("ann").public}


def test_a_write_that_fails_leaves_no_file(store, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        store.add("ann")
    assert list(store.folder.iterdir()) == []


def test_a_passphrase_guards_the_secret_and_not_the_address(store):
    key = store.add("ann", passphrase="caf\u00e9")
    assert key.secret.secret.hex() not in (store.folder / "ann.key").read_text()
    assert store.load("ann").public == key.public
    assert store.load("ann", "cafe\u0301").secret.secret == key.secret.secret
    for passphrase, words in [(None, "needs its passphrase"), ("cafe", "not the passphrase")]:
        with pytest.raises(GameChainError, match=words):
            store.load("ann", passphrase).wif("main")


@pytest.mark.parametrize(
    "change", [{"secret": "11" * 32}, {"secret": 7}, {"key": "zz"}, {"version": "1"}]
)
def test_a_damaged_file_is_named(store, change):
    store.add("ann")
    path = store.folder / "ann.key"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(GameChainError, match=r"ann\.key is damaged"):
        store.load("ann")


@pytest.mark.parametrize("name", ["../ann", "", ".hidden", "a/b", "a\0", "x" * 49])
def test_a_name_cannot_leave_the_folder(store, name):
    with pytest.raises(GameChainError, match="a key's name"):
        store.add(name)


@pytest.mark.parametrize(
    ("wif", "words"),
    [
        ("5HpHagT65TZzG1PH3CSu63k8DbpvD8s5ip4nEB3kEsreAnchuDf", "uncompressed"),
        (f"p2wpkh:{WIF}", "at a p2wpkh address"),
        (f"p2wpkh-p2sh:{WIF}", "at a p2wpkh-p2sh address"),
        (f"{WIF}:{WIF}", "not a private key"),
        *((text, "not a private key") for text in (WIF[:-1], "", "0OIl", "\u00e9", PUBLIC)),
    ],
)
def test_what_is_no_usable_wif(wif, words):
    with pytest.raises(GameChainError, match=words) as refused:
        Key.from_wif(wif)
    assert WIF[:20].lower() not in str(refused.value).lower()


@pytest.mark.parametrize("wif", [f"p2pkh:{WIF}", f" P2PKH: {WIF[:9]} {WIF[9:30]}\n\xa0{WIF[30:]}"])
def test_a_wif_may_have_spaces_and_electrums_prefix(wif):
    assert Key.from_wif(wif).public.hex() == PUBLIC


def test_the_commands_import_list_and_export(monkeypatch):
    address = "mrCDrCybB6J1vRfbwM5hemdJz73FwDBC8r"
    assert "no key yet" in fails("wallet", "--rpc-url", "127.0.0.1:1", "balance")
    monkeypatch.setenv("GAMECHAIN_PASSPHRASE", "secret")
    imported = succeeds("wallet", "import-key", "one", "--passphrase", input=f"\ufeff{WIF}\r\n")
    assert imported == f"name    one\nkey     {PUBLIC}\naddress {address}\n"
    shown = json.loads(succeeds("wallet", "key", "one", "--json"))
    assert shown == {"name": "one", "key": PUBLIC, "address": address}
    assert succeeds("wallet", "keys") == f"one  {PUBLIC}  {address}\n"
    assert succeeds("wallet", "export-key", "one", "--network", "main") == WIF + "\n"
    assert "exists already" in fails("wallet", "import-key", "one", input=WIF)

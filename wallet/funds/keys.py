"""Keys, and the files that hold them. docs/wallet.md gives the format."""

import hashlib
import json
import re
import secrets
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from bitcoin.base58 import Base58Error, CBase58Data
from coincurve import PrivateKey
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from indexer import settings
from indexer.errors import GameChainError
from indexer.protocol.addresses import address, key_hash
from indexer.protocol.signatures import is_key
from indexer.protocol.transaction import p2pkh
from wallet.funds.files import write_private

FORMAT_VERSION = 1

_NAME = re.compile(r"\w[\w.-]{0,47}")
_MAIN_WIF, _TEST_WIF = 0x80, 0xEF
_OTHER_KINDS = ("p2wpkh", "p2wpkh-p2sh", "p2sh", "p2wsh", "p2wsh-p2sh", "p2tr")
_SCRYPT = {"n": 2**17, "r": 8, "p": 1}
_SCRYPT_MEMORY = 2**30

Passphrase = str | Callable[[str], str] | None
"""A passphrase, or a function that is asked for it, with the key's name, when it is needed."""


class Key:
    """A public key, and a way to its secret that is taken only when something must be signed."""

    def __init__(self, public: bytes, unlock: Callable[[], PrivateKey], name: str = "") -> None:
        self.public = public
        self.name = name
        self._unlock = unlock

    @classmethod
    def from_secret(cls, secret: bytes, name: str = "") -> Self:
        private = PrivateKey(secret)
        return cls(private.public_key.format(), lambda: private, name)

    @classmethod
    def generate(cls) -> Self:
        return cls.from_secret(PrivateKey().secret)

    @classmethod
    def from_wif(cls, wif: str) -> Self:
        """Spaces don't count. Electrum puts the kind of address first, as in `p2pkh:`."""
        kind, _, text = "".join(wif.split()).lstrip("\ufeff").rpartition(":")
        if kind.lower() in _OTHER_KINDS:
            raise GameChainError(
                f"that key's coins are at a {kind.lower()} address, and this wallet spends only "
                "from p2pkh: make a key with `gamechain-wallet key NAME`, and send coins to it"
            )
        try:
            decoded = CBase58Data(text if kind.lower() in ("", "p2pkh") else "")
            data = bytes(decoded.to_bytes())
            if decoded.nVersion in (_MAIN_WIF, _TEST_WIF):
                if len(data) == 32:
                    raise GameChainError("that is an uncompressed key, which GameChain can't use")
                if data[32:] == b"\x01":
                    return cls.from_secret(data[:32])
        except (Base58Error, ValueError, IndexError):
            pass
        raise GameChainError("that is not a private key in WIF: check that it was copied whole")

    @cached_property
    def secret(self) -> PrivateKey:
        return self._unlock()

    @property
    def script(self) -> bytes:
        return p2pkh(key_hash(self.public))

    def address(self, network: str) -> str:
        return address(key_hash(self.public), network)

    def wif(self, network: str) -> str:
        version = _MAIN_WIF if network == "main" else _TEST_WIF
        return str(CBase58Data.from_bytes(self.secret.secret + b"\x01", version))


class KeyStore:
    """A folder of `NAME.key` files. A file is written once and never changed."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = settings.wallet_dir(folder)

    def names(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.key") if _NAME.fullmatch(path.stem))

    def names_by_key(self) -> dict[bytes, str]:
        """For display, so a damaged file is only passed over."""
        found = {}
        for name in self.names():
            with suppress(GameChainError):
                found[self.load(name).public] = name
        return found

    def add(self, name: str, key: Key | None = None, passphrase: str | None = None) -> Key:
        """Store the key, or a new one, under a name that is free."""
        key = key or Key.generate()
        record: dict[str, Any] = {"version": FORMAT_VERSION, "key": key.public.hex()}
        if passphrase:
            box: dict[str, Any] = {"salt": secrets.token_hex(16), "nonce": secrets.token_hex(12)}
            box |= _SCRYPT
            nonce = bytes.fromhex(box["nonce"])
            sealed = _cipher(passphrase, box).encrypt(nonce, key.secret.secret, key.public)
            record["encrypted"] = box | {"ciphertext": sealed.hex()}
        else:
            record["secret"] = key.secret.secret.hex()
        try:
            write_private(self._path(name), json.dumps(record, indent=2) + "\n", replace=False)
        except FileExistsError:
            if name not in self.names():
                raise
            raise KeyExists(f"a key named {name} exists already: choose another name") from None
        return Key.from_secret(key.secret.secret, name)

    def load_or_add(self, name: str, passphrase: Passphrase = None) -> Key:
        if name not in self.names():
            try:
                return self.add(name)
            except KeyExists:
                pass
        return self.load(name, passphrase)

    def load(self, name: str | None = None, passphrase: Passphrase = None) -> Key:
        """The named key, or the only one."""
        name = name or self._only_name()
        path = self._path(name)
        try:
            record = json.loads(path.read_bytes())
            if record["version"] > FORMAT_VERSION:
                raise GameChainError(f"a newer gamechain-wallet wrote {path}: upgrade this one")
            public = bytes.fromhex(record["key"])
        except FileNotFoundError:
            raise GameChainError(
                f"no key named {name} in {self.folder}: make one with `gamechain-wallet key {name}`"
            ) from None
        except (ValueError, KeyError, TypeError):
            raise _damaged(path) from None

        def unlock() -> PrivateKey:
            try:
                secret = PrivateKey(_open_secret(record, public, name, passphrase))
            except (ValueError, KeyError, TypeError):
                raise _damaged(path) from None
            if secret.public_key.format() != public:
                raise _damaged(path)
            return secret

        if "encrypted" not in record:
            # Nobody should be shown an address whose coins the file could not spend.
            return Key.from_secret(unlock().secret, name)
        return Key(public, unlock, name)

    def public_key(self, name_or_key: str) -> bytes:
        """The key that a player typed: in hex, or by the name of a stored one."""
        text = name_or_key.strip()
        if text in self.names():
            return self.load(text).public
        if re.fullmatch("[0-9a-fA-F]{66}", text) and is_key(bytes.fromhex(text)):
            return bytes.fromhex(text)
        raise GameChainError(
            f"{text} is neither a public key (66 hex digits) nor the name of one of your keys"
        )

    def _only_name(self) -> str:
        names = self.names()
        if not names:
            raise GameChainError("you have no key yet: make one with `gamechain-wallet key NAME`")
        if len(names) > 1:
            raise GameChainError(f"say which key with --as: {', '.join(names)}")
        return names[0]

    def _path(self, name: str) -> Path:
        if not _NAME.fullmatch(name):
            raise GameChainError("a key's name is up to 48 letters, digits, dots, dashes or _")
        return self.folder / f"{name}.key"


class KeyExists(GameChainError):
    pass


def _open_secret(record: Any, public: bytes, name: str, passphrase: Passphrase) -> bytes:
    if "encrypted" not in record:
        return bytes.fromhex(record["secret"])
    text = passphrase(name) if callable(passphrase) else passphrase
    if not text:
        raise GameChainError(f"the key {name} needs its passphrase: set {settings.PASSPHRASE}")
    box = record["encrypted"]
    nonce, sealed = bytes.fromhex(box["nonce"]), bytes.fromhex(box["ciphertext"])
    try:
        return _cipher(text, box).decrypt(nonce, sealed, public)
    except InvalidTag:
        raise GameChainError(f"that is not the passphrase of the key {name}") from None


def _cipher(passphrase: str, box: dict[str, Any]) -> AESGCM:
    # Keyboards differ in how they compose accented letters.
    secret = unicodedata.normalize("NFKD", passphrase).encode(errors="surrogateescape")
    costs = {name: box[name] for name in _SCRYPT}
    salt = bytes.fromhex(box["salt"])
    return AESGCM(hashlib.scrypt(secret, salt=salt, maxmem=_SCRYPT_MEMORY, dklen=32, **costs))


def _damaged(path: Path) -> GameChainError:
    return GameChainError(f"{path} is damaged: restore it from a backup")

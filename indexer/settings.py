"""Where the node, the database and the wallet are.

A setting comes from its flag, then the environment, then the `env` file of the regtest folder.
Failing those, the node is found as bitcoin-cli finds it: by its data folder and bitcoin.conf.
"""

import os
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from platformdirs import user_data_path

from indexer.errors import GameChainError
from indexer.protocol.transaction import sha256d

RPC_URL = "GAMECHAIN_RPC_URL"
RPC_COOKIE = "GAMECHAIN_RPC_COOKIE"
CHAIN = "GAMECHAIN_CHAIN"
DATADIR = "GAMECHAIN_DATADIR"
DATABASE_URL = "GAMECHAIN_DATABASE_URL"
API_URL = "GAMECHAIN_API_URL"
WALLET_DIR = "GAMECHAIN_WALLET_DIR"
BITCOIND = "GAMECHAIN_BITCOIND"
REGTEST_DIR = "GAMECHAIN_REGTEST_DIR"
CORS_ORIGINS = "GAMECHAIN_CORS_ORIGINS"
LOG_FORMAT = "GAMECHAIN_LOG_FORMAT"
KEY = "GAMECHAIN_KEY"
PASSPHRASE = "GAMECHAIN_PASSPHRASE"


class _Network(NamedTuple):
    port: int
    folder: str
    switch: str | None


_NETWORKS = {
    "main": _Network(8332, "", None),
    "test": _Network(18332, "testnet3", "testnet"),
    "testnet4": _Network(48332, "testnet4", "testnet4"),
    "signet": _Network(38332, "signet", "signet"),
    "regtest": _Network(18443, "regtest", "regtest"),
}
_ALIASES = {"mainnet": "main", "testnet": "test", "testnet3": "test"}

_Options = list[tuple[str, str]]
"""In the order written. A section's name stands before the option's, as in `regtest.rpcport`."""


def expand(path: str | Path) -> Path:
    try:
        return Path(path).expanduser()
    except RuntimeError:
        raise GameChainError(
            f"the home folder in {path} is unknown: write the whole path"
        ) from None


def data_dir() -> Path:
    return user_data_path("gamechain")


def default_regtest_dir() -> Path:
    return (data_dir() / "regtest").resolve()


def regtest_dir(flag: Path | None = None) -> Path:
    chosen = flag or os.environ.get(REGTEST_DIR) or default_regtest_dir()
    return expand(chosen).resolve()


def regtest_wallet_dir(folder: Path) -> Path:
    """The default regtest folder uses the user's own keys. Any other has keys of its own."""
    return (data_dir() if folder == default_regtest_dir() else folder) / "wallet"


def wallet_dir(flag: Path | None = None) -> Path:
    return expand(flag or lookup(WALLET_DIR) or regtest_wallet_dir(regtest_dir()))


def read_env_file(folder: Path) -> dict[str, str]:
    path = folder / "env"
    try:
        words = shlex.split(path.read_text(encoding="utf-8-sig"), comments=True)
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except ValueError:
        raise GameChainError(f"{path} is not KEY=value lines: delete it") from None
    return dict(word.split("=", 1) for word in words if "=" in word)


def lookup(name: str, flag: str | None = None) -> str | None:
    found = flag or os.environ.get(name) or read_env_file(regtest_dir()).get(name)
    return found.strip() if found else None


def require(name: str, flag: str | None = None) -> str:
    found = lookup(name, flag)
    if not found:
        raise GameChainError(f"{name} is not set: set it, or start `gamechain-regtest up`")
    return found


def find_node(
    url: str | None = None,
    cookie: Path | None = None,
    chain: str | None = None,
    datadir: Path | None = None,
) -> tuple[str, Path | None] | None:
    """The node's URL and cookie file. The regtest node's cookie is never sent to another node."""
    if not (chain or datadir):
        url = url or os.environ.get(RPC_URL)
        cookie = cookie or _path(os.environ.get(RPC_COOKIE))
    chain, datadir = chain or os.environ.get(CHAIN), datadir or _path(os.environ.get(DATADIR))
    url, cookie = url and url.strip(), _path(cookie)
    if not (url or chain or datadir):
        if regtest_url := lookup(RPC_URL):
            return regtest_url, cookie or _path(lookup(RPC_COOKIE))
        if not _default_datadir().is_dir():
            return None
    elif url and not (chain or datadir):
        return url, cookie
    found_url, found_cookie = _access_from_datadir(chain, _path(datadir))
    return url or found_url, cookie or found_cookie


def node_access(
    url: str | None = None,
    cookie: Path | None = None,
    chain: str | None = None,
    datadir: Path | None = None,
) -> tuple[str, Path | None]:
    found = find_node(url, cookie, chain, datadir)
    if found is None:
        raise GameChainError(
            f"{RPC_URL} is not set: set it, give the node's --datadir, "
            "or start `gamechain-regtest up`"
        )
    return found


def _path(given: str | Path | None) -> Path | None:
    return expand(given) if given else None


def _default_datadir() -> Path:
    folder = "Library/Application Support/Bitcoin" if sys.platform == "darwin" else ".bitcoin"
    return Path(os.path.expanduser("~"), folder)  # noqa: PTH111 (which raises for a user with no home)


def _access_from_datadir(chain: str | None, datadir: Path | None) -> tuple[str, Path | None]:
    """The node's URL, and its cookie file unless the URL holds a login."""
    home = datadir or _default_datadir()
    if not home.is_dir():
        raise GameChainError(f"{home} is not a folder: give the node's --datadir")
    conf = home / "bitcoin.conf"
    options = list(_read(conf)) if conf.exists() else []
    if datadir is None:
        home = Path(_first(options, "datadir") or home)
    early = chain or _chain(options, conf)
    included = (f"{_ALIASES.get(early, early)}.includeconf", "includeconf")
    for name in [value for option, value in options if option in included]:
        options += _read(home / name)
    chain = chain or _chain(options, conf)
    chain = _ALIASES.get(chain, chain)
    if chain not in _NETWORKS:
        raise GameChainError(f"there is no chain {chain}: choose from {', '.join(_NETWORKS)}")

    def get(name: str, shared: bool = True) -> str | None:
        return _first(options, f"{chain}.{name}") or (_first(options, name) if shared else None)

    # Outside any section, the port is mainnet's alone.
    address = _address(get("rpcconnect"), get("rpcport", chain == "main"), chain, conf)
    if password := get("rpcpassword"):
        login = f"{quote(get('rpcuser') or '', safe='')}:{quote(password, safe='')}"
        return f"http://{login}@{address}", None
    cookie = get("rpccookiefile") or ".cookie"
    if chain == "signet":
        return f"http://{address}", _signet_cookie(home, get("signetchallenge"), cookie)
    return f"http://{address}", home / _NETWORKS[chain].folder / cookie


def _signet_cookie(home: Path, challenge: str | None, name: str) -> Path:
    """From version 32, Bitcoin Core names a custom signet's folder after its network magic."""
    plain = home / "signet" / name
    if challenge:
        own = home / f"signet_{_magic(challenge)}" / name
        # Only a running node has a cookie. For a stopped one, go by the folders.
        is_own = _exists(own) or (_exists(own.parent) and not _exists(plain))
        return own if is_own else plain
    # The challenge may be on the node's command line.
    cookies = [folder / name for folder in sorted(home.glob("signet_" + "[0-9a-f]" * 8))]
    running = [one for one in cookies if _exists(one)]
    return running[0] if len(running) == 1 and not _exists(plain) else plain


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (which raises for a folder that is closed to us)


def _magic(challenge: str) -> str:
    try:
        script = bytes.fromhex(challenge)
    except ValueError:
        raise GameChainError("the signetchallenge in bitcoin.conf is not hex") from None
    size = len(script)
    prefix = bytes([size]) if size < 0xFD else b"\xfd" + (size & 0xFFFF).to_bytes(2, "little")
    return sha256d(prefix + script)[:4].hex()


def _address(connect: str | None, port: str | None, chain: str, conf: Path) -> str:
    connect = connect or "127.0.0.1"
    try:
        bare_ipv6 = connect.count(":") > 1 and "[" not in connect
        parts = urlsplit(f"//[{connect}]" if bare_ipv6 else f"//{connect}")
        number = int(port or parts.port or _NETWORKS[chain].port)
        if not parts.hostname or not 0 < number < 2**16:
            raise ValueError
    except ValueError:
        raise GameChainError(f"{conf} has an rpcconnect or rpcport that is no address") from None
    return f"[{parts.hostname}]:{number}" if ":" in parts.hostname else f"{parts.hostname}:{number}"


def _chain(options: _Options, conf: Path) -> str:
    chosen = {_first(options, "chain")} | {
        name
        for name, network in _NETWORKS.items()
        if network.switch and _first(options, network.switch) not in (None, "0")
    }
    names = [name for name in chosen if name]
    if len(names) > 1:
        raise GameChainError(f"{conf} chooses more than one chain: give --chain")
    return names[0] if names else "main"


def _first(options: _Options, name: str) -> str | None:
    return next((value for option, value in options if option == name), None)


def _read(path: Path) -> Iterator[tuple[str, str]]:
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as fault:
        raise GameChainError(
            f"can't read {path} ({fault.strerror}): allow that, or give --rpc-url"
        ) from None
    section = ""
    for line in (line.partition("#")[0].strip() for line in lines):
        if line.startswith("[") and line.endswith("]"):
            section = f"{line[1:-1]}."
        elif "=" in line:
            name, _, value = line.partition("=")
            yield section + name.strip(), value.strip()

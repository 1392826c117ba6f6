"""Settings: from flags, then the environment, then the `env` file of the regtest folder."""

import os
import shlex
from pathlib import Path

from platformdirs import user_data_path

from indexer import bitcoin_conf
from indexer.errors import GameChainError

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
    """The default regtest folder uses the user's own keys. Any other keeps to itself."""
    return (data_dir() if folder == default_regtest_dir() else folder) / "wallet"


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
        if not bitcoin_conf.default_datadir().is_dir():
            return None
    elif url and not (chain or datadir):
        return url, cookie
    found_url, found_cookie = bitcoin_conf.node_access(chain, _path(datadir))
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


def wallet_dir(flag: Path | None = None) -> Path:
    return expand(flag or lookup(WALLET_DIR) or regtest_wallet_dir(regtest_dir()))

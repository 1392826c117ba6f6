"""Settings: from flags, then the environment, then the `env` file of the regtest folder."""

import os
import shlex
from pathlib import Path

from platformdirs import user_data_path

from indexer.errors import GameChainError

RPC_URL = "GAMECHAIN_RPC_URL"
RPC_COOKIE = "GAMECHAIN_RPC_COOKIE"
DATABASE_URL = "GAMECHAIN_DATABASE_URL"
API_URL = "GAMECHAIN_API_URL"
WALLET_DIR = "GAMECHAIN_WALLET_DIR"
BITCOIND = "GAMECHAIN_BITCOIND"
REGTEST_DIR = "GAMECHAIN_REGTEST_DIR"
CORS_ORIGINS = "GAMECHAIN_CORS_ORIGINS"
LOG_FORMAT = "GAMECHAIN_LOG_FORMAT"
KEY = "GAMECHAIN_KEY"
PASSPHRASE = "GAMECHAIN_PASSPHRASE"


def data_dir() -> Path:
    return user_data_path("gamechain")


def default_regtest_dir() -> Path:
    return (data_dir() / "regtest").resolve()


def regtest_dir(flag: Path | None = None) -> Path:
    chosen = flag or os.environ.get(REGTEST_DIR) or default_regtest_dir()
    return Path(chosen).expanduser().resolve()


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


def node_access(url: str | None = None, cookie: Path | None = None) -> tuple[str, Path | None]:
    """The node's URL and cookie file. The regtest node's cookie is never sent to another node."""
    own_node = url or os.environ.get(RPC_URL)
    path = cookie or (os.environ.get(RPC_COOKIE) if own_node else lookup(RPC_COOKIE))
    return require(RPC_URL, url), Path(path).expanduser() if path else None


def wallet_dir(flag: Path | None = None) -> Path:
    return Path(flag or lookup(WALLET_DIR) or regtest_wallet_dir(regtest_dir())).expanduser()

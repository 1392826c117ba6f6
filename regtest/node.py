"""A regtest bitcoind with no peers, from the machine's program or from one that is fetched into the
cache. Nothing is installed on the system."""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import httpx
from filelock import FileLock
from platformdirs import user_cache_path

from indexer import settings
from indexer.errors import GameChainError
from indexer.node.rpc import Node, NodeUnavailable
from regtest.process import HOST, Child, cause_of_failure, free_port

_ISOLATED = ("-listen=0", "-connect=0", "-dnsseed=0")

CORE_VERSION = "30.2"
CORE_RELEASES = f"https://bitcoincore.org/bin/bitcoin-core-{CORE_VERSION}"
CORE_SHA256 = {
    "x86_64-linux-gnu": "6aa7bb4feb699c4c6262dd23e4004191f6df7f373b5d5978b5bcdd4bb72f75d8",
    "aarch64-linux-gnu": "73e76c14edc79808a0511c744d102ffbb494807ee90cbcba176568243254b532",
    "arm64-apple-darwin": "c2ecab62891de22228043815cb6211549a32272be3d5d052ff19847d3420bd10",
    "x86_64-apple-darwin": "99d5cee9b9c37be506396c30837a4b98e320bfea71c474d6120a7e8eb6075c7b",
}

_KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")
_HOW_TO_INSTALL = f"install Bitcoin Core or Knots, and set {settings.BITCOIND} to its bitcoind"


class LocalNode:
    def __init__(self, folder: Path, chain: str = "regtest") -> None:
        self.folder = folder
        self._chain = chain
        self._port = free_port()
        self.url = f"http://{HOST}:{self._port}"
        self.cookie = folder / "node" / ("" if chain == "main" else chain) / ".cookie"
        self.rpc = Node(self.url, self.cookie)
        self.child: Child | None = None

    @property
    def env(self) -> dict[str, str]:
        return {settings.RPC_URL: self.url, settings.RPC_COOKIE: str(self.cookie)}

    def start(self, *flags: str, relay: bool = True, wait: bool = True) -> None:
        """Without `relay` the node keeps its default policy."""
        data = self.folder / "node"
        self.cookie.parent.mkdir(parents=True, exist_ok=True)
        program, relay_flags = _command()
        command = [
            *program,
            f"-chain={self._chain}",
            f"-datadir={data}",
            *_ISOLATED,
            f"-rpcbind={HOST}",
            f"-rpcallowip={HOST}",
            f"-rpcport={self._port}",
            # Where a custom signet's would lie depends on the node's version.
            f"-rpccookiefile={self.cookie.absolute()}",
            "-rest",
            "-disablewallet",
            "-printtoconsole=0",
            # On regtest these default to auditing the whole mempool and chain at every change.
            "-checkmempool=0",
            "-checkblockindex=0",
            *(relay_flags if relay else []),
            *flags,
        ]
        self.child = Child("bitcoind", self.folder, command)
        if wait:
            self.child.wait_until(self._ready)

    def stop(self) -> None:
        self.rpc.close()
        if self.child:
            self.child.stop()

    def _ready(self) -> bool:
        try:
            return bool(self.rpc.call("getmempoolinfo")["loaded"])
        except NodeUnavailable:
            return False


@cache
def _command() -> tuple[list[str], list[str]]:
    """The program, and the flags with which it relays messages."""
    command = bitcoind_command()
    # Core refuses to start with a flag that only Knots knows.
    return command, ["-acceptnonstdtxn=1", *(["-corepolicy"] if is_knots(command) else [])]


def bitcoind_command() -> list[str]:
    """The start of a command line that runs bitcoind."""
    if chosen := settings.lookup(settings.BITCOIND):
        if found := shutil.which(settings.expand(chosen)):
            return [str(found)]
        raise GameChainError(f"{settings.BITCOIND} is {chosen}, which is not a program")
    if on_path := shutil.which("bitcoind"):
        return [on_path]
    cache = user_cache_path("gamechain", ensure_exists=True)
    home = cache / "bitcoind"
    with FileLock(cache / "bitcoind.lock"):
        if not home.exists():
            with tempfile.TemporaryDirectory(dir=cache) as work:
                _fetch(Path(work)).rename(home)
    return command_in(home)


def command_in(home: Path) -> list[str]:
    if (home / "bin/bitcoind").exists():
        return [str(home / "bin/bitcoind")]
    # Debian's build needs a newer libc than the system's, so it starts through its own loader.
    for loader in home.glob("usr/lib/*-linux-*/ld-linux*.so*"):
        return [str(loader), "--library-path", str(loader.parent), str(home / "usr/bin/bitcoind")]
    raise GameChainError(f"{home} holds no bitcoind: delete that folder, and try again")


def is_knots(command: list[str]) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        return "Knots" in _run(*command, "-version", "-nosettings", f"-datadir={scratch}")


def _fetch(work: Path) -> Path:
    if mirror := _debian_mirror():
        print("Fetching Bitcoin Knots from Debian's archive (once, 25 MB)", file=sys.stderr)
        return _fetch_knots(mirror, work)
    machine = platform.machine()
    target = f"{machine}-apple-darwin" if sys.platform == "darwin" else f"{machine}-linux-gnu"
    if target not in CORE_SHA256:
        raise GameChainError(f"there is no bitcoind to fetch for {target}: {_HOW_TO_INSTALL}")
    print(f"Fetching Bitcoin Core {CORE_VERSION} (once)", file=sys.stderr)
    url = f"{CORE_RELEASES}/bitcoin-{CORE_VERSION}-{target}.tar.gz"
    return fetch_core(url, CORE_SHA256[target], work)


def fetch_core(url: str, sha256: str, work: Path) -> Path:
    archive, binary = work / "core.tar.gz", work / "core/bin/bitcoind"
    try:
        with httpx.stream("GET", url, follow_redirects=True, timeout=30) as response:
            response.raise_for_status()
            with archive.open("wb") as file:
                file.writelines(response.iter_bytes())
    except httpx.HTTPError as fault:
        raise GameChainError(
            f"can't download {url} ({type(fault).__name__}): {_HOW_TO_INSTALL}"
        ) from None
    if hashlib.sha256(archive.read_bytes()).hexdigest() != sha256:
        raise GameChainError(f"{url} does not have the pinned SHA-256: {_HOW_TO_INSTALL}")
    binary.parent.mkdir(parents=True)
    with tarfile.open(archive) as tar:
        member = tar.extractfile(f"bitcoin-{CORE_VERSION}/bin/bitcoind")
        assert member
        binary.write_bytes(member.read())
    binary.chmod(0o755)
    return work / "core"


def _debian_mirror() -> str | None:
    """The machine's own Debian mirror, if it is a Debian machine."""
    if not (shutil.which("apt-get") and _KEYRING.exists()):
        return None
    release = platform.freedesktop_os_release()
    if release.get("ID") != "debian":
        return None
    fields = "$(REPO_URI) $(RELEASE) $(COMPONENT)"
    targets = _run("apt-get", "indextargets", "--no-release-info", "--format", fields)
    suites = (release.get("VERSION_CODENAME"), "stable", "oldstable", "testing", "unstable", "sid")
    mirrors = [
        words[0]
        for words in map(str.split, targets.splitlines())
        if len(words) == 3 and words[1] in suites and words[2] == "main"
    ]
    # Third-party repositories use Debian's suite names too.
    return min(mirrors, key=lambda uri: not uri.rstrip("/").endswith("/debian"), default=None)


def _fetch_knots(mirror: str, work: Path) -> Path:
    for folder in ("empty", "lists/partial", "cache/archives/partial"):
        (work / folder).mkdir(parents=True)
    (work / "status").touch()
    (work / "sources.list").write_text(
        f"deb [signed-by={_KEYRING}] {mirror} trixie main\n"
        f"deb [signed-by={_KEYRING}] {mirror} trixie-backports main\n"
    )
    private = {
        "Dir::Etc::sourcelist": work / "sources.list",
        "Dir::Etc::sourceparts": work / "empty",
        "Dir::Etc::preferences": work / "status",
        "Dir::Etc::preferencesparts": work / "empty",
        "Dir::State::lists": work / "lists",
        "Dir::State::status": work / "status",
        "Dir::Cache": work / "cache",
        "Debug::NoLocking": 1,
        "Acquire::Retries": 3,
        "APT::Default-Release": "",
    }
    apt = ["apt-get", "--quiet", "--yes", *(f"-o{name}={value}" for name, value in private.items())]
    _run(*apt, "update")
    _run(*apt, "install", "--download-only", "--no-install-recommends", "bitcoin-knots")
    for package in sorted((work / "cache/archives").glob("*.deb")):
        _run("dpkg-deb", "--extract", str(package), str(work / "knots"))
    return work / "knots"


def _run(*command: str) -> str:
    environment = os.environ | {"LC_ALL": "C"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    if done.returncode:
        raise GameChainError(
            f"{Path(command[0]).name} failed ({cause_of_failure(done)}): {_HOW_TO_INSTALL}"
        )
    return done.stdout

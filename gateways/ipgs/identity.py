"""An OpenPGP identity and its list of nodes, by the user's own `gpg`."""

import os
import subprocess
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from indexer.errors import GameChainError
from indexer.records.replay import BadRecord
from wallet import IndexClient
from wallet.profiles import signed_profile
from wallet.trust import ipns

KEY, NODES, SIGNATURE = FILES = "identity.asc", "my-nodes.txt", "my-nodes.sig"
MAX_NODES = 64
MAX_FILE = 1024 * 1024

_OFFLINE = "--batch", "--disable-dirmngr", "--no-auto-key-locate", "--no-auto-key-retrieve"
_SIGN_SECONDS, _CHECK_SECONDS = 300, 20


class Identity(NamedTuple):
    fingerprint: str
    """Of the primary key, in lower case."""
    listed: list[bytes]

    def members(self, index: IndexClient) -> list[bytes]:
        """The listed keys whose profiles name the fingerprint."""
        profiles = ((key, signed_profile(index, key)) for key in self.listed)
        return [key for key, profile in profiles if profile and profile.gpg == self.fingerprint]


def make(user: str, keys: Iterable[bytes], earlier: Mapping[str, bytes]) -> dict[str, bytes]:
    """The three files. An earlier signature that still holds is kept, and no passphrase asked."""
    listing = _gpg("--with-colons", "--list-keys", "--", user).stdout.splitlines()
    found = sum(line.startswith(b"pub:") for line in listing)
    if found != 1:
        raise GameChainError(f"gpg has {found} keys for {user}: give --gpg one key's fingerprint")
    fingerprint = next(line for line in listing if line.startswith(b"fpr:")).split(b":")[9].decode()
    minimal = "--export-options", "export-minimal"
    files = {
        KEY: _gpg("--armor", *minimal, "--export", fingerprint).stdout,
        NODES: "".join(sorted({f"{ipns.name_of(key)}\n" for key in keys})).encode(),
    }
    if all(earlier.get(name) == content for name, content in files.items()):
        return dict(earlier)
    signing = "--no-armor", "--local-user", fingerprint, "--detach-sign"
    signed = _gpg(*signing, input=files[NODES], seconds=_SIGN_SECONDS)
    if signed.returncode:
        cause = signed.stderr.decode(errors="replace").strip().rpartition("gpg: ")[2]
        mend = "" if _terminal() else ". If the key has a passphrase, run this once in a terminal"
        raise GameChainError(f"gpg can't sign with {user}: {cause}{mend}")
    return files | {SIGNATURE: signed.stdout}


def check(files: Mapping[str, bytes]) -> Identity:
    """In a keyring of its own, so the user's is never touched. Raises GameChainError."""
    with tempfile.TemporaryDirectory() as folder:
        key, nodes, signature = (Path(folder, name) for name in FILES)
        for path in (key, nodes, signature):
            path.write_bytes(files[path.name])
        apart = "--homedir", folder, "--no-autostart", "--status-fd", "1"
        _gpg(*apart, "--import", str(key))
        verified = _gpg(*apart, "--verify", str(signature), str(nodes))
    status = [line.split()[1:] for line in verified.stdout.decode(errors="replace").splitlines()]
    # A key that has expired or is revoked gives a VALIDSIG too, but no GOODSIG.
    good, valid = ([one for one in status if one[:1] == [w]] for w in ("GOODSIG", "VALIDSIG"))
    if verified.returncode or len(good) != 1 or len(valid) != 1:
        raise BadRecord(f"{NODES} is not signed by a valid key of {KEY}")
    lines = files[NODES].decode(errors="replace").split()
    if len(lines) > MAX_NODES:
        raise BadRecord(f"{NODES} lists more than {MAX_NODES} nodes")
    return Identity(valid[0][-1].lower(), [*filter(None, map(ipns.key_in, lines))])


def _terminal() -> str:
    for descriptor in (0, 2, 1):
        with suppress(OSError):
            return os.ttyname(descriptor)
    return ""


def _gpg(
    *words: str, input: bytes = b"", seconds: float = _CHECK_SECONDS
) -> subprocess.CompletedProcess[bytes]:
    command = ["gpg", *_OFFLINE, *words]
    # gpg has only pipes, so it can't tell its agent where to ask for a passphrase.
    env = os.environ | ({"GPG_TTY": terminal} if (terminal := _terminal()) else {})
    try:
        return subprocess.run(command, input=input, capture_output=True, timeout=seconds, env=env)
    except FileNotFoundError:
        raise GameChainError("an identity needs the program gpg: install GnuPG") from None
    except subprocess.TimeoutExpired:
        raise GameChainError(f"gpg did not finish within {seconds} seconds") from None

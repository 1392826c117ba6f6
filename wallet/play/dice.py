"""A player's part in a roll of dice."""

import secrets
from contextlib import suppress
from pathlib import Path

from indexer.errors import GameChainError
from indexer.games.dice import Dice, digest
from wallet.funds.files import write_private

ROLL = "roll"
"""What a player types, both to commit and to reveal."""


def roll(position: Dice, path: Path) -> bytes:
    """The seat's next move. The secret is on disk before its digest can be anywhere else."""
    if position.committing:
        # A secret from an earlier try is kept: that digest may yet be mined.
        with suppress(FileExistsError):
            write_private(path, secrets.token_hex(32), replace=False)
    try:
        secret = path.read_text().strip()
    except FileNotFoundError:
        raise GameChainError(f"the secret that you committed to is gone: restore {path}") from None
    if position.committing:
        return f"DIGEST {digest(position.hash, position.shared_text, secret)}".encode()
    _require_same_digests(position, path.with_suffix(".revealed"))
    return f"USERTEXT {secret}".encode()


def _require_same_digests(position: Dice, path: Path) -> None:
    """An unmined digest can be replaced, by one that is chosen in the light of our secret."""
    digests = " ".join(position.digests)
    with suppress(FileExistsError):
        write_private(path, digests, replace=False)
    if path.read_text() != digests:
        raise GameChainError(
            "a digest has changed since you revealed your secret, so the roll could be rigged: "
            "leave this game"
        )

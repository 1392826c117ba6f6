"""A player's secrets in one game, such as their part in a roll of dice."""

import secrets
from contextlib import suppress
from pathlib import Path

from indexer.errors import GameChainError
from wallet.funds.files import write_private


class FileVault:
    def __init__(self, folder: Path, game_id: bytes, key: bytes) -> None:
        self._path = folder / "dice" / f"{game_id.hex()}-{key.hex()}"

    def secret(self, create: bool) -> str:
        if create:
            # A secret from an earlier try is kept: that digest may yet be mined.
            with suppress(FileExistsError):
                write_private(self._path, secrets.token_hex(32), replace=False)
        try:
            return self._path.read_text().strip()
        except FileNotFoundError:
            raise GameChainError(
                f"the secret that you committed to is gone: restore {self._path}"
            ) from None

    def remember(self, name: str, text: str) -> str:
        path = self._path.with_suffix(f".{name}")
        with suppress(FileExistsError):
            write_private(path, text, replace=False)
        return path.read_text()

"""What the host may spend in a day."""

import json
from datetime import UTC, datetime
from pathlib import Path

from pydantic import TypeAdapter

from indexer.errors import GameChainError
from wallet import Refused
from wallet.funds.files import write_private


class Budget:
    """A fee is counted when its move is taken, so that every move taken can be paid for."""

    def __init__(self, path: Path, satoshis_a_day: int) -> None:
        self._path = path
        self._limit = satoshis_a_day
        try:
            self._spent = TypeAdapter(dict[str, int]).validate_json(path.read_bytes())
        except FileNotFoundError:
            self._spent = {}
        except ValueError:
            raise GameChainError(f"{path} is damaged: delete it, which resets the day") from None

    def require(self, satoshis: int) -> None:
        if self._spent.get(_today(), 0) + satoshis > self._limit:
            raise Refused("budget", "the host has spent its budget for today")

    def charge(self, satoshis: int) -> None:
        spent = {_today(): self._spent.get(_today(), 0) + satoshis}
        write_private(self._path, json.dumps(spent), replace=True)
        self._spent = spent


def _today() -> str:
    return datetime.now(UTC).date().isoformat()

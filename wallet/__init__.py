"""Keys, coins and moves: the library behind gamechain-wallet.

docs/library.md lists what is public.
"""

import sys
from importlib import import_module
from types import ModuleType

from indexer.games.rules import Claim
from indexer.referee.challenge import Challenge
from wallet.client import IndexClient
from wallet.funds.account import Fees
from wallet.funds.keys import Key, KeyStore
from wallet.lobby import Lobby
from wallet.refusals import Refused
from wallet.wallet import Sent, Wallet

__all__ = [
    "Challenge",
    "Claim",
    "Fees",
    "IndexClient",
    "Key",
    "KeyStore",
    "Lobby",
    "Refused",
    "Sent",
    "Wallet",
]

# Where a release had a public class, and the module that has it now.
_MOVED = {
    "keys": "funds.keys",
    "purse": "funds.account",
    "replay": "view",
    "funds.purse": "funds.account",
    "play": None,
    "play.lobby": "lobby",
    "play.replay": "view",
    "play.sender": "session",
    "play.view": "view",
    "play.wallet": "wallet",
    "remote": None,
    "remote.answers": "answers",
    "remote.client": "client",
}

for _old, _new in _MOVED.items():
    _path = f"{__name__}.{_old}"
    sys.modules[_path] = import_module(f"{__name__}.{_new}") if _new else ModuleType(_path)
    _package, _, _name = _path.rpartition(".")
    setattr(sys.modules[_package], _name, sys.modules[_path])

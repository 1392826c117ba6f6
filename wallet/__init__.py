"""Keys, coins and moves: the library behind gamechain-wallet."""

from indexer.games.rules import Claim
from indexer.referee.challenge import Challenge
from wallet.funds.keys import Key, KeyStore
from wallet.funds.purse import Fees
from wallet.play.lobby import Lobby
from wallet.play.wallet import Sent, Wallet
from wallet.refusals import Refused
from wallet.remote.client import IndexClient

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

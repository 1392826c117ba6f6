"""Getting a guest and a wallet into a game, and waiting on it."""

import json
import time

from tests.support.services import eventually
from wallet import Lobby
from wallet.funds.transactions import SATOSHIS

SOON = "--lobby-after", 0


def offer_of_a_guest(api, game):
    def find():
        return [one for one in api.items("/v1/lobby", state="open") if "guest" in one["text"]]

    [offer] = eventually(find)
    assert (offer["challenge"]["game"], offer["challenge"]["ranked"]) == (game, False)
    return offer["id"]


def join(wallet, api, game):
    lobby = Lobby(wallet)
    return lobby.await_game(lobby.join(offer_of_a_guest(api, game)))


def reaches(api, id, plies):
    eventually(lambda: api.get(f"/v1/games/{id}")["plies"] == plies)


def cleared_up(gateway, treasury, chain, api):
    def is_clear():
        chain.confirm()
        gateway.pass_time(5)
        time.sleep(0.5)
        return not [*treasury.folder.glob("regtest/*/se*s/*.json")]

    eventually(is_clear)
    assert {message["status"] for message in api.items("/v1/messages")} == {"accepted"}
    [budget] = treasury.folder.glob("regtest/*/budget.json")
    [charged] = json.loads(budget.read_text()).values()
    assert 0 < SATOSHIS - treasury.balance().confirmed <= charged

"""Naming a player by an address, or by a name that anyone can publish."""

import pytest

from indexer.errors import GameChainError
from tests.support.liar import Liar, altered
from tests.support.services import command
from wallet import IndexClient, Key
from wallet.client import BadAnswer
from wallet.profiles import Directory


def test_a_player_is_found_by_address_or_name_and_namesakes_are_listed(pair, api, remote):
    (ann, ben), cat = pair, remote("cat", api.url, coins=0)
    address = ben.key.address("regtest")
    with pytest.raises(GameChainError, match="ask them for their public key"):
        cat.player(address)
    ben.profile("Big <b>Ben")
    ann.profile("Big <b>Ben Jr")
    assert cat.player(address) == cat.player(" big <B>ben ") == ben.key.public
    done = command("wallet", "new", "chess", "--against", "Big <b>Ben", "--as", "ann")
    assert f'is taken to be "Big <b>Ben" ({address})' in done.stderr
    assert api.get(f"/v1/games/{done.stdout.strip()}")["players"][1]["address"] == address
    ann.new_game("chess", ["ann", address])
    with pytest.raises(GameChainError, match=f"Names like it: .*{address}"):
        cat.player("Big")
    ann.profile("BIG <b>BEN")
    with pytest.raises(GameChainError, match="2 players go by") as refused:
        cat.player("Big <b>Ben")
    assert all(one.key.address("regtest") in str(refused.value) for one in pair)


def test_what_could_be_a_key_or_an_address_is_never_looked_up_as_a_name(tmp_path):
    store = Directory(tmp_path, lambda: pytest.fail("the index was asked"))
    key, other = store.add("bob"), Key.generate()
    for text in ("bob", "Bob", key.public.hex().upper(), key.address("regtest")):
        assert store.public_key(text) == key.public
    address = other.address("regtest")
    for text in (other.public.hex()[:64], "02" + "00" * 32, address[:-1], "bcrt1q" + "w" * 38):
        with pytest.raises(GameChainError, match="neither a public key"):
            store.public_key(text)


def test_a_server_cannot_put_another_key_behind_a_name_or_an_address(pair, api, tmp_path, stack):
    ann, ben = pair
    bens = ben.profile("Big Ben").txid
    ann.profile("Ann")
    liar, anns = stack.enter_context(Liar(api)), ann.key.public.hex()
    stack.callback((index := IndexClient(liar.url)).close)
    store = Directory(tmp_path / "empty", lambda: index)
    for borrowed in ({}, {"profile_txid": bens}):

        def lie(target, answer, borrowed=borrowed):
            if target.startswith("/v1/players?"):
                return altered(answer, ("items", 0, "key"), anns)
            claims = {"key": anns, "name": "Big Ben"} | borrowed
            return answer | claims if target.startswith("/v1/players/") else answer

        liar.lie = lie
        for text in ("Big Ben", ben.key.address("regtest")):
            with pytest.raises(BadAnswer, match=r"has not signed|not that of"):
                store.public_key(text)

"""A wallet that has only an API's address, and a relay that may lie to it."""

import json
import re
import shutil
from contextlib import suppress

import pytest

from indexer.errors import GameChainError
from indexer.referee.challenge import Challenge
from tests.support.liar import Liar, altered, places
from tests.support.services import fails, succeeds
from tests.support.wallets import refusal, start
from wallet import Fees, Lobby
from wallet.client import BadAnswer
from wallet.funds.transactions import SATOSHIS, Output


@pytest.fixture
def liar(relay):
    with Liar(relay) as found:
        yield found


def fees(chain):
    entries = chain.rpc.call("getrawmempool", True).values()
    return [int(entry["fees"]["base"] * SATOSHIS) for entry in entries]


def test_every_command_works_with_no_node(chain, relay, remote, wallet_of):
    cat, ben = remote("cat", relay.url, coins=2), wallet_of("ben")

    def cats(*words):
        return json.loads(succeeds("wallet", *words, "--json", env=cat.env))

    cat.profile("Cat")
    offer = Lobby(cat).seek(Challenge("tic-tac-toe")).txid
    Lobby(ben).join(offer)
    id = cats("accept", offer)["game_id"]
    for at, square in enumerate(["A1", "A2", "B1", "B2", "C1"]):
        (ben, cat)[at % 2].move(id, square)
        chain.confirm(at % 2)
    cats("accept", id)
    child = cats("bump", id)["txid"]
    assert child in chain.mempool and relay.get(f"/v1/games/{id}")["status"] == "finished"
    left = cats("balance")["balance"]
    paid = cats("send", ben.key.address("regtest"), "all")
    assert (paid["amount"] + paid["fee"], cat.balance().coins) == (left, 0)


def test_an_api_without_the_relay_is_named(api, remote, worker):
    assert "has no relay" in fails("wallet", "balance", env=remote("cat", api.url, coins=0).env)
    assert "has no relay" in fails("wallet", "balance", "--relay")


def test_a_refusal_is_explained_as_with_a_node_and_the_move_counts_as_sent(
    chain, relay, remote, wallet_of
):
    pair = remote("cat", relay.url), wallet_of("ben")
    id = start(pair)
    reason, text = refusal(remote("cat", relay.url, fees=Fees(rate=0)).move, id, "A1")
    assert reason == "fee-too-low" and "raise --fee-rate" in text and "counts as sent" in text
    assert refusal(pair[0].move, id, "B2")[0] == "already-replied"
    assert [move["san"] for move in relay.get(f"/v1/games/{id}")["moves"]] == ["A1"]


def test_a_payment_that_a_relay_says_it_refused_is_never_made_twice(chain, liar, remote, wallet_of):
    cat, ben = remote("cat", liar.url), wallet_of("ben", coins=0)

    def deny(target, answer):
        if target == "/v1/transactions":
            return 409, {"detail": "no", "reason": "fee-too-low"}
        return answer | {"items": []} if target.startswith("/v1/transactions?") else answer

    liar.lie = deny
    for _ in range(3):
        refusal(cat.pay, ben.key.address("regtest"), 5000)
        chain.confirm()
    assert ben.balance().confirmed == 5000


def fill_journal(chain, wallet, count):
    """With chains of three unmined transactions, each on a coin of its own."""
    chain.faucet.fund([wallet.key.script], coins=count // 3)
    wallet.balance()
    with wallet.account.locked():
        for _ in range(count):
            wallet.account.pay([Output(0, b"\x6a\x02hi")])


@pytest.mark.parametrize("older", [False, True])
def test_a_block_costs_no_request_for_each_saved_transaction(
    chain, liar, remote, wallet_of, proxy, older
):
    local, cat = wallet_of("cat", coins=0, node=proxy), remote("cat", liar.url, coins=0)
    if older:
        liar.ask = lambda target: target.replace("/lookup", "/unknown")
    counts = []
    for count in (24, 66):
        fill_journal(chain, local, count)
        shutil.copytree(local.folder / "regtest", cat.folder / "regtest", dirs_exist_ok=True)
        chain.confirm()
        liar.asked.clear()
        proxy.calls.clear()
        for wallet in (cat, local):
            with wallet.account.locked():
                assert wallet.account.outbox.saved == {}
                wallet.account.utxos(scan=False)
        assert "/v1/transactions" not in liar.asked and not proxy.calls["sendrawtransaction"]
        counts.append(len([target for target in liar.asked if "fee-rate" not in target]))
    assert counts[1] <= (15 if older else 3)


def test_of_a_chain_that_the_node_refuses_only_the_ends_are_sent_again(chain, wallet_of, proxy):
    ann = wallet_of("ann", coins=1, node=proxy)
    sent = {ann.pay(ann.key.address("regtest"), 1000) for _ in range(6)}
    chain.local.stop()
    chain.local.start("-persistmempool=0", "-minrelaytxfee=0.0001")
    proxy.calls.clear()
    ann.balance()
    assert (proxy.calls["sendrawtransaction"], len(ann.account.outbox.stuck)) == (2, 6)
    chain.local.stop()
    chain.local.start()
    ann.balance()
    assert set(chain.mempool) == sent


def test_a_lookup_is_bounded_and_counts_by_its_size(relay, remote):
    link, txids = remote("cat", relay.url, coins=0).index.link, ["00" * 32] * 1000
    for path, body in [
        ("/v1/transactions/lookup", {"txids": [*txids, txids[0]]}),
        (f"/v1/players/02{txids[0]}/coins/lookup", {"outpoints": ["x"]}),
    ]:
        with pytest.raises(GameChainError, match="up to 1,000"):
            link.fetch(path, {}, body)
    relay.app.state.relay.lookups._cost = 10
    link.fetch("/v1/transactions/lookup", {}, {"txids": txids})
    assert relay.request("/v1/fee-rate").status_code == 429


def test_a_coins_value_is_read_from_its_transaction(chain, liar, remote):
    cat = remote("cat", liar.url, coins=1)
    liar.lie = lambda target, answer: (
        altered(answer, ("coins", 0, "value"), 2000) if "/coins" in target else answer
    )
    cat.profile("Cat")
    assert fees(chain) < [400]


def test_a_transaction_that_is_not_the_coins_own_is_caught(chain, liar, remote):
    cat, value = remote("cat", liar.url, coins=1), SATOSHIS.to_bytes(8, "little").hex()
    liar.lie = lambda _, answer: json.dumps(answer).replace(value, "d007" + "0" * 12).encode()
    with pytest.raises(BadAnswer, match="do not bear out"):
        cat.profile("Cat")
    assert chain.mempool == []


def test_the_fee_cap_holds_whatever_rate_is_quoted(chain, liar, remote):
    cat = remote("cat", liar.url)
    liar.lie = lambda target, answer: (
        answer | {"fee_rate": 5000.0} if "fee-rate" in target else answer
    )
    assert (
        refusal(cat.profile, "Cat")[0]
        == refusal(cat.pay, cat.key.address("regtest"), None)[0]
        == "fee-cap"
    )
    assert chain.mempool == []


def test_a_lie_in_any_field_costs_no_more_than_the_cap(chain, relay, liar, remote, monkeypatch):
    monkeypatch.setattr(relay.app.state.relay.lookups, "_cost", 0)
    monkeypatch.setattr(relay.app.state.relay.posts, "_cost", 0)
    cat, seen = remote("cat", liar.url, coins=1, fees=Fees(cap=1000)), {}
    address = cat.key.address("regtest")

    def route(target):
        return target.split("?")[0] + "?" * ("?" in target)

    liar.lie = lambda target, answer: seen.update({route(target): answer}) or answer
    for _ in range(2):
        cat.pay(address, 1000)
    assert len(seen) == 5
    tries, sent = 0, 0
    for wanted, answer in seen.items():
        for path in places(answer):
            for odd in (None, 10**8, "00" * 32):

                def lie(target, answer, wanted=wanted, path=path, odd=odd):
                    with suppress(LookupError):
                        return altered(answer, path, odd) if route(target) == wanted else answer
                    return answer

                liar.lie, tries = lie, tries + 1
                with suppress(GameChainError):
                    cat.pay(address, None)
        assert max(fees(chain), default=0) <= 1000
        sent += len(chain.mempool)
        chain.confirm()
    liar.lie = lambda target, answer: answer
    assert sent > 5 and SATOSHIS - sum(cat.balance()[:2]) <= 1000 * tries


@pytest.mark.parametrize("blocks", [0, 1])
def test_a_repeated_payment_is_not_made_if_the_first_went_through(
    chain, liar, remote, wallet_of, blocks
):
    cat, ben = remote("cat", liar.url), wallet_of("ben", coins=0)
    refused = 409, {"detail": "no", "reason": "fee-too-low"}
    liar.lie = lambda target, answer: refused if target == "/v1/transactions" else answer
    refusal(cat.pay, ben.key.address("regtest"), 5000)
    liar.lie = lambda target, answer: answer
    chain.confirm(blocks)
    assert refusal(cat.pay, ben.key.address("regtest"), 5000)[0] == "already-sent"
    cat.pay(ben.key.address("regtest"), 5000)
    chain.confirm()
    assert ben.balance().confirmed == 10_000


def test_a_refused_transaction_can_be_abandoned_and_its_coin_is_spent_next(chain, relay, remote):
    cat = remote("cat", relay.url, coins=1)
    refusal(remote("cat", relay.url, fees=Fees(rate=0)).profile, "Cat")
    text = refusal(cat.profile, "Kit")[1]
    [txid] = re.findall("[0-9a-f]{64}", text)
    assert "`bump` or `abandon`" in text and cat.balance().confirmed == 0
    succeeds("wallet", "abandon", txid[:12], env=cat.env)
    sent = cat.profile("Kit").txid
    with pytest.raises(GameChainError, match="can't be called back"):
        cat.abandon(sent)


@pytest.mark.parametrize("reason", ["fee-too-low", "missing-inputs"])
def test_a_relay_that_hides_a_reply_cannot_have_it_paid_for_without_end(
    chain, liar, remote, wallet_of, reason
):
    pair = remote("cat", liar.url, coins=20), wallet_of("ben")
    id = start(pair)
    pair[0].move(id, "A1")

    def hide(target, answer):
        if target == "/v1/transactions":
            return 409, {"detail": "no", "reason": reason}
        if "/messages?effective" in target:
            return answer | {"items": answer["items"][:1]}
        return answer | {"items": []} if target.startswith("/v1/transactions?") else answer

    liar.lie = hide
    for _ in range(9):
        chain.confirm()
        with suppress(GameChainError):
            pair[0].defend(id)
    assert 1 < len(pair[1].index.get(f"/v1/games/{id}/messages")["items"]) - 1 <= 5

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from indexer.node.rpc import Node
from tests.support import spec
from tests.support.services import Api, eventually
from tests.support.spec import alice, bob


def post(server, tx):
    return server.http.post("/v1/transactions", json={"hex": tx if isinstance(tx, str) else tx.hex})


def test_without_the_flag_the_api_is_as_it_was(api, worker):
    assert post(api, "00").status_code == api.request("/v1/fee-rate").status_code == 404
    assert "/v1/transactions" not in api.get("/openapi.json")["paths"]


def test_a_message_is_relayed_once_however_often_it_is_sent(chain, relay):
    table = chain.table(how={"hold": True})
    assert [post(relay, table.stt).json() for _ in range(2)] == [
        {"txid": table.id, "mined": False}
    ] * 2
    eventually(lambda: relay.has(table.stt))
    asked = relay.get("/v1/transactions", txid=[table.id, "ab" * 32])["items"]
    assert asked == [{"txid": table.id, "ancestors": 1}]
    chain.confirm()
    assert post(relay, table.stt).json()["mined"]
    assert "post" in relay.get("/openapi.json")["paths"]["/v1/transactions"]


def test_only_what_a_wallet_sends_is_relayed(chain, relay):
    message = spec.stt(alice, spec.conditions())
    unsigned = spec.transaction(alice, chain.coins[alice].pop(), [], script_sig=[b"x"])
    for tx, words in [
        (chain.pay(alice, spec.bare(b"someone else's data"), hold=True), "no GameChain message"),
        (chain.pay(alice, spec.standard(message[:-1]), hold=True), "no GameChain message"),
        (
            chain.pay(alice, [*spec.standard(message), bob.script], hold=True),
            "nothing but its change",
        ),
        (chain.pay(alice, [bob.script] * 2, hold=True), "one payee"),
        (unsigned, "is not signed"),
        ("0100", "cut short"),
    ]:
        problem = post(relay, tx).json()
        assert (problem["status"], problem["reason"]) == (409, "relay-policy") and words in problem[
            "detail"
        ]
    assert chain.mempool == []


def test_a_bad_or_large_body_is_refused(relay):
    for body in (b"", b"[]", b'{"hex": 7}', b'{"hex": "xy"}', b"[" * 100_000):
        assert relay.http.post("/v1/transactions", content=body).status_code == 422
    assert post(relay, "00" * 100_001).status_code == 413
    assert relay.http.post("/v1/transactions", content=iter([b" " * 70_000] * 3)).status_code == 413


def test_coins_come_with_the_transactions_that_made_them(chain, relay):
    spent = chain.table().stt
    found = relay.get(f"/v1/players/{alice.hex}/coins")
    [raw] = found["transactions"]
    txid, vout, _ = chain.spent[spent.id][1]
    assert (spec.Tx(bytes.fromhex(raw)).id, found["spending"]) == (txid, [f"{txid}:{vout}"])
    assert [coin["value"] for coin in found["coins"]] == [1_000_000] * 59
    change = relay.get(f"/v1/players/{alice.hex}/coins", outpoint=[f"{spent.id}:0", f"{txid}:0"])
    assert (change["transactions"], change["coins"][0]["confirmations"]) == ([spent.hex], 0)
    assert relay.get("/v1/fee-rate")["fee_rate"] == 1


@pytest.mark.parametrize(("allowance", "most"), [("posts", 120), ("_scans", 12)])
def test_a_client_that_asks_too_often_is_refused(relay, monkeypatch, allowance, most):
    monkeypatch.setattr("api.relay.monotonic", lambda: 1000.0)

    def ask(number):
        if allowance == "posts":
            return post(relay, "00")
        return relay.request(f"/v1/players/{spec.Person(str(number)).hex}/coins")

    answers = [ask(number) for number in range(most + 1)]
    assert [one.status_code == 429 for one in answers] == [False] * most + [True]
    assert int(answers[-1].headers["retry-after"]) >= 1
    monkeypatch.setattr("api.relay.monotonic", lambda: 1005.0)
    assert ask(most).status_code != 429


def test_a_key_is_charged_only_for_its_new_transactions(chain, relay, monkeypatch):
    monkeypatch.setattr("api.relay.monotonic", lambda: 1000.0)
    monkeypatch.setattr(relay.app.state.relay.payments, "_cost", 30)
    first, second, third = (chain.pay(alice, [], hold=True) for _ in range(3))
    sent = [post(relay, tx).status_code for tx in (first, first, first, second, third)]
    assert sent == [200] * 4 + [429]
    assert post(relay, chain.pay(bob, [], hold=True)).status_code == 200


def test_a_long_scan_holds_up_nothing_else_and_a_node_that_is_away_is_a_503(
    chain, worker, database, proxy
):
    finish = threading.Event()
    proxy.before = lambda method: method == "scantxoutset" and not finish.wait(60)
    with Api(database, relay=Node(proxy.url, proxy.cookie)) as relay, ThreadPoolExecutor() as pool:
        slow = pool.submit(relay.get, f"/v1/players/{alice.hex}/coins")
        eventually(lambda: proxy.calls["scantxoutset"])
        assert relay.request(f"/v1/players/{bob.hex}/coins").status_code == 429
        assert post(relay, chain.pay(bob, [], hold=True)).status_code == 200
        finish.set()
        assert slow.result() == relay.get(f"/v1/players/{alice.hex}/coins")
        assert proxy.calls["scantxoutset"] == 1
        proxy.before = lambda method: (502, b"")
        away = relay.request("/v1/fee-rate")
        assert away.status_code == 503 and "127.0.0.1" not in away.text

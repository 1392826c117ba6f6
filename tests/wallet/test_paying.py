import subprocess

import pytest

from indexer.node.rpc import NodeUnavailable
from tests.support.proxy import HANG_UP
from tests.support.services import BIN, eventually, succeeds
from tests.support.wallets import refusal, start
from wallet import Fees
from wallet.funds.coins import SATOSHIS


def solo(wallet):
    return wallet.new_game("patience", [wallet.key.public]).game_id


def fees_in_mempool(chain):
    entries = chain.rpc.call("getrawmempool", True).values()
    return int(sum(entry["fees"]["base"] for entry in entries) * SATOSHIS)


def test_the_balance_falls_by_the_fee_and_nothing_else(chain, wallet_of, worker):
    ann = wallet_of("ann", fees=Fees(rate=7))
    solo(ann)
    [entry] = chain.rpc.call("getrawmempool", True).values()
    fee = fees_in_mempool(chain)
    assert 7 <= fee / entry["vsize"] < 7.3
    assert ann.balance() == (80_000_000, 20_000_000 - fee, 0, 5)
    chain.faucet.mine(1, ann.key.address("regtest"))
    assert succeeds("wallet", "balance") == (
        f"0.{SATOSHIS - fee} BTC in 6 coins\n50.{fee:08} BTC more is mined, and not yet mature\n"
    )


def test_no_funds_says_how_to_get_some(chain, wallet_of, worker):
    ann = wallet_of("ann", coins=0)
    chain.faucet.mine(1, ann.key.address("regtest"))
    reason, text = refusal(solo, ann)
    assert reason == "no-funds" and text.endswith("run `gamechain-regtest fund ann`")
    succeeds("regtest", "fund", "ann", "--amount", "0.00003", "--coins", 5)
    solo(ann)
    [txid] = chain.mempool
    assert len(chain.rpc.call("getrawtransaction", txid, True)["vin"]) == 3


def test_the_fee_has_a_cap_and_a_floor(wallet_of, worker):
    assert "over the cap of 100" in refusal(solo, wallet_of("ann", fees=Fees(cap=100)))[1]
    assert refusal(solo, wallet_of("ann", fees=Fees(rate=0)))[0] == "fee-too-low"


def test_a_node_that_will_not_relay_messages_gets_its_flags_named(chain, wallet_of, worker):
    ann = wallet_of("ann")
    chain.local.stop()
    chain.local.start("-datacarriersize=83", relay=False)
    reason, text = refusal(solo, ann)
    assert reason == "relay-policy" and "-acceptnonstdtxn=1" in text
    chain.local.stop()
    chain.local.start()
    assert ann.balance().confirmed == SATOSHIS
    solo(ann)


def test_the_26th_unconfirmed_payment_is_explained_and_locks_nothing(chain, wallet_of, worker):
    ann = wallet_of("ann", coins=1)
    id = solo(ann)
    for _ in range(24):
        ann.move(id, "card")
    reason, text = refusal(ann.move, id, "card")
    assert reason == "too-many-unconfirmed" and "wait for a block" in text
    assert ann.balance().unconfirmed == SATOSHIS - fees_in_mempool(chain)
    chain.confirm()
    ann.move(id, "card")


def test_a_long_game_without_blocks_spreads_over_the_coins(chain, wallet_of, worker):
    ann = wallet_of("ann", coins=2)
    id = solo(ann)
    for _ in range(40):
        ann.move(id, "card")
    assert len(chain.mempool) == 41


@pytest.mark.parametrize("when", ["before", "after"])
def test_a_wallet_killed_at_the_broadcast_sends_its_move_once(chain, pair, proxy, api, when):
    id = start(pair)
    words = [BIN / "gamechain-wallet", "move", id, "A1", "--as", "ann", "--rpc-url", proxy.url]

    def kill(method, body=None):
        if method != "sendrawtransaction":
            return body
        process.kill()
        return HANG_UP

    setattr(proxy, when, kill)
    process = subprocess.Popen([*words, "--rpc-cookie", proxy.cookie])
    assert process.wait() == -9
    assert len(chain.mempool) == {"before": 1, "after": 2}[when]
    assert refusal(pair[0].move, id, "B2")[0] == "out-of-turn"
    pair[0].await_index(bytes.fromhex(next(txid for txid in chain.mempool if txid != id)))
    assert [move["san"] for move in api.get(f"/v1/games/{id}")["moves"]] == ["A1"]
    assert sum(pair[0].balance()[:2]) == SATOSHIS - fees_in_mempool(chain)


def test_a_lost_answer_to_the_broadcast_never_pays_twice(chain, wallet_of, worker, proxy):
    ann = wallet_of("ann", node=proxy)
    proxy.after = lambda method, body: HANG_UP if method == "sendrawtransaction" else body
    with pytest.raises(NodeUnavailable, match="is saved, and your next command sends it"):
        solo(ann)
    assert proxy.calls["sendrawtransaction"] == 2
    assert ann.balance().unconfirmed and len(chain.mempool) == 1


def test_a_move_that_the_node_forgot_is_sent_again_unchanged(chain, pair):
    id = start(pair)
    sent = {id, pair[0].move(id, "A1").txid}
    chain.local.stop()
    chain.local.start("-persistmempool=0")
    assert chain.mempool == []
    pair[0].balance()
    assert set(chain.mempool) == sent


def test_a_move_that_the_node_no_longer_takes_cannot_be_mined_beside_its_successor(chain, pair):
    id = start(pair)
    chain.confirm()
    pair[0].move(id, "A1")
    old = chain.rpc.call("getrawtransaction", chain.mempool[0], True)
    chain.local.stop()
    chain.local.start("-persistmempool=0", "-minrelaytxfee=0.0001")
    chain.faucet.mine()
    chain.rpc.call("generatetoaddress", 101, pair[0].key.address("regtest"))
    pair[0].balance()
    eventually(lambda: pair[0].index.get(f"/v1/games/{id}")["plies"] == 0)
    new = chain.rpc.call("getrawtransaction", pair[0].move(id, "B2").txid, True)
    assert [(one["txid"], one["vout"]) for one in new["vin"]] == [
        (one["txid"], one["vout"]) for one in old["vin"]
    ]

import json
import shutil
import subprocess
from contextlib import suppress
from types import SimpleNamespace

import pytest

from indexer.node.rpc import WALLET_CALLS, NodeUnavailable, RpcError
from tests.support import spec
from tests.support.proxy import HANG_UP
from tests.support.services import BIN, eventually, fails, succeeds
from tests.support.spec import alice, bob
from tests.support.wallets import refusal, start, wallet
from tests.support.whitelist import restrict
from wallet import Fees, Key, Refused
from wallet.funds.transactions import SATOSHIS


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


def test_a_chain_too_long_for_the_node_is_explained_and_locks_nothing(chain, wallet_of, worker):
    """Knots takes a chain of 25, and Core a cluster of 64."""
    ann = wallet_of("ann", coins=1)
    id = solo(ann)
    with suppress(Refused):
        for _ in range(70):
            ann.move(id, "card")
    assert len(chain.mempool) in (25, 64)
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


def inputs(chain, txid):
    found = chain.rpc.call("getrawtransaction", txid, True)
    return [(one["txid"], one["vout"]) for one in found["vin"]]


def test_a_move_that_the_node_no_longer_takes_keeps_its_coins_and_its_content(
    chain, wallet_of, worker, api, unsplit
):
    ann, ben = pair = wallet_of("ann", coins=1), wallet_of("ben")
    id = start(pair)
    chain.confirm()
    old = inputs(chain, ann.move(id, "A1").txid)
    chain.local.stop()
    chain.local.start("-persistmempool=0", "-minrelaytxfee=0.0001")
    eventually(lambda: api.get(f"/v1/games/{id}")["plies"] == 0)
    assert "held by the saved transaction" in refusal(solo, ann)[1]
    for words in (["show", id], ["games", "--as", "ann"]):
        assert "move A1 by ann is saved, but is not at the node" in succeeds("wallet", *words)
    assert refusal(ann.move, id, "B2")[0] == "already-replied"
    assert [inputs(chain, txid) for txid in chain.mempool] == [old]
    ben.move(id, "B2")


def test_a_node_that_lags_makes_the_journal_forget_nothing(chain, wallet_of, worker):
    ann = wallet_of("ann", coins=1)
    chain.confirm(10)
    txid = solo(ann)
    funded = chain.invalidate(11)
    chain.local.stop()
    chain.local.start("-persistmempool=0")
    for _ in range(2):
        assert ann.balance().confirmed == 0 and chain.mempool == []
        chain.confirm(4)
    with ann.account.locked():
        assert "the node is behind" in refusal(ann.account.pay, [])[1]
    chain.rpc.call("reconsiderblock", funded)
    ann.balance()
    assert chain.mempool == [txid]


def test_what_is_mined_leaves_the_journal_though_its_change_is_spent(chain, wallet_of, worker):
    ann = wallet_of("ann", coins=1)
    for _ in range(3):
        solo(ann)
    chain.confirm()
    ann.balance()
    assert ann.account.outbox.saved == {}


def test_no_coin_is_spent_twice_while_the_node_keeps_a_transaction_to_itself(
    chain, wallet_of, worker, proxy
):
    """As Bitcoin Core does with -privatebroadcast."""
    ann, hidden = wallet_of("ann", coins=2, node=proxy), b'{"result":"' + b"0" * 64 + b'","id":0}'
    proxy.before = lambda method: (200, hidden) if method == "sendrawtransaction" else None
    for payee in (alice, bob):
        ann.pay(Key.from_secret(payee.secret.secret).address("regtest"), 1000)
    assert "held by the saved transaction" in refusal(ann.pay, ann.key.address("regtest"), 1000)[1]
    proxy.before = lambda method: None
    ann.balance()
    assert len(chain.mempool) == 2


def test_no_funds_names_each_cause(chain, wallet_of, worker):
    ann = wallet_of("ann", coins=1)
    chain.faucet.mine(1, ann.key.address("regtest"))
    text = refusal(ann.pay, ann.key.address("regtest"), SATOSHIS)[1]
    assert "the key has 100,000,000 in 1 coin" in text and "mature after 100 blocks" in text
    solo(ann)
    next((ann.folder / "regtest").glob("*.json")).unlink()
    assert "spent by an unconfirmed transaction" in refusal(solo, ann)[1]


def test_a_scan_that_was_cut_short_is_no_lack_of_funds(wallet_of, worker, proxy):
    proxy.after = lambda method, body: body.replace(b'"success":true', b'"success":false')
    with pytest.raises(NodeUnavailable, match="scan for coins was cut short"):
        wallet_of("ann", node=proxy).balance()


def test_a_journal_of_the_first_release_opens(chain, pair, api):
    id = start(pair)
    sent = pair[0].move(id, "A1")
    path = pair[0].folder / "regtest" / f"{pair[0].key.public.hex()}.json"
    kept = json.loads(path.read_text())
    path.write_text(json.dumps({"sent": kept["sent"], "coins": kept["coins"], "abandoned": []}))
    shutil.rmtree(pair[0].folder / "games")
    chain.local.stop()
    chain.local.start("-persistmempool=0")
    pair[0].balance()
    assert set(chain.mempool) == {id, sent.txid}
    path.write_text('{"sent": ["00"]}')
    assert "is damaged" in fails("wallet", "balance", "--as", "ann")


@pytest.mark.parametrize("rate", [None, 40])
def test_bump_pays_for_a_cheap_mate_with_a_child_and_keeps_its_txid(chain, pair, api, rate):
    id = start(pair)
    for at, square in enumerate(["A1", "A2", "B1", "B2"]):
        pair[at % 2].move(id, square)
    chain.confirm()
    mate = pair[0].move(id, "C1").txid
    pair[1].accept(id)
    child = wallet("ann", "bump", id, *(["--fee-rate", rate] if rate else []))["txid"]
    entry = chain.rpc.call("getmempoolentry", child)
    assert inputs(chain, child) == [(mate, 0)]
    assert 1 <= entry["fees"]["ancestor"] * SATOSHIS / entry["ancestorsize"] / (rate or 2) < 1.06
    assert "satoshis a byte already" in fails("wallet", "bump", id, "--fee-rate=1.5", "--as=ann")
    chain.confirm()
    assert "nothing of yours" in refusal(pair[0].bump, id)[1]
    assert api.get(f"/v1/games/{id}")["status"] == "finished"


def crowd_out(chain, txid):
    for payer in [alice] * 55 + [bob] * 55:
        if txid in chain.mempool:
            with suppress(RpcError):
                chain.pay(payer, spec.bare(bytes(50_000)))
    assert txid not in chain.mempool


def test_bump_brings_back_a_move_that_a_full_mempool_evicted(chain, pair, api):
    id = start(pair)
    chain.confirm()
    chain.local.stop()
    chain.local.start("-maxmempool=5")
    crowd_out(chain, move := pair[0].move(id, "A1").txid)
    child = wallet("ann", "bump", id, "--fee-rate", 20)["txid"]
    assert {move, child} <= set(chain.mempool)


def test_the_listed_calls_suffice_for_the_wallet(chain, wallet_of, worker, proxy, api, tmp_path):
    url = restrict(chain.local, WALLET_CALLS, "-maxmempool=5", via=proxy.url)
    ann, ben = pair = [wallet_of(n, node=SimpleNamespace(url=url, cookie=None)) for n in ("a", "b")]
    id = start(pair)
    chain.confirm()
    crowd_out(chain, ann.move(id, "A1").txid)
    succeeds("wallet", "bump", id, "--fee-rate", 20, "--as", "a", "--rpc-url", url)
    chain.confirm()
    api.reaches(chain)
    ben.move(id, "B2", head=ben.await_confirmations(id, 1))
    (proof := tmp_path / "proof.json").write_bytes(api.request(f"/v1/games/{id}/proof").content)
    proxy.before = lambda method: (404, b"") if method == "rest" else None
    succeeds("wallet", "verify", proof, "--rpc-url", url)
    ann.account.incoming()
    assert set(proxy.calls) - {"rest"} == set(WALLET_CALLS)

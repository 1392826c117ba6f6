"""From a real node, through Postgres, to HTTP."""

import hashlib
import re

import pytest
from bitcoin.core import CTransaction, Hash160

from indexer.worker import chain_index, heartbeat
from tests.support import spec
from tests.support.data import VECTOR_BLOCKS, VECTORS
from tests.support.spec import alice, bob, conditions, mallory, stranger
from tests.support.table import DRAWN, X_WINS


def test_the_original_clients_chain_reads_as_it_read_it(node, sync, api):
    for block in VECTOR_BLOCKS:
        assert node.rpc.call("submitblock", block) is None
    sync()
    for expected in VECTORS["games"]:
        game = api.get(f"/v1/games/{expected['id']}")
        result = game["result"] or {"winner": None, "draw": False}
        assert expected == {
            "id": game["id"],
            "players": [player["key"] for player in game["players"]],
            "moves": [move["move"] for move in game["moves"]],
            "status": game["status"],
            "winner": result["winner"],
            "draw": result["draw"],
        }
        assert (game["game"], game["auth"], game["forgeable"]) == ("tic-tac-toe", "signature", True)
    for expected in VECTORS["messages"]:
        message = api.get(f"/v1/messages/{expected['txid']}")
        assert (message["status"], message["frame"]) == ("accepted", "legacy")
        assert message["text"] == expected["data"]
        for name in ("protocol", "type", "signer", "previous", "transaction"):
            assert message[name] == expected[name]
    status, offers = api.get("/v1/status"), api.items("/v1/lobby")[::-1]
    assert (status["height"], status["games"], status["messages"]) == (119, 4, 43)
    assert [(o["state"], [r["state"] for r in o["replies"]]) for o in offers] == [
        *[("accepted", ["accepted"])] * 4,
        ("cancelled", ["rejected"]),
    ]
    assert [offer["game"]["id"] for offer in offers[:4]] == [
        game["id"] for game in VECTORS["games"]
    ]


def test_every_ending_from_a_client_that_knows_only_the_specification(chain, sync, api):
    chain.stock([stranger], 120)
    endings = {
        "WIN": (X_WINS[:4], X_WINS[4], {"winner": 0, "draw": False, "reason": "rules"}),
        "DRW": (DRAWN[:8], DRAWN[8], {"winner": None, "draw": True, "reason": "rules"}),
        "LUZ": (X_WINS[:2], X_WINS[2], {"winner": 1, "draw": False, "reason": "concession"}),
        "CCD": (X_WINS[:1], "enough", {"winner": 1, "draw": False, "reason": "concession"}),
    }
    answers = {"ACC": "finished", "DIS": "disputed", None: "claimed"}
    agreed = {"winner": None, "draw": True, "reason": "agreement"}
    expected = []

    def game(moves, claim, data, answer, status, result):
        table = chain.table(auth=None, how={"payer": stranger, "frame": spec.bare})
        table.moves(moves)
        table.send(claim, alice, data)
        if answer:
            table.send(answer, bob, "well played")
        expected.append((table, status, result))

    for claim, (moves, data, result) in endings.items():
        for answer, status in answers.items():
            game(moves, claim, data, answer, status, result)
    game(X_WINS[:1], "PTD", "", "ATD", "finished", agreed)
    game(X_WINS[:1], "PTD", "", "DTD", "playing", None)
    game(X_WINS[:1], "PTD", "", None, "playing", None)
    chain.confirm()
    sync()
    for table, status, result in expected:
        found = api.game(table)
        assert found["status"] == status
        assert (found["result"] and {name: found["result"][name] for name in result}) == result
        messages = api.items(f"/v1/games/{table.id}/messages")
        kinds = {(one["status"], one["frame"], one["bound"]) for one in messages}
        assert kinds == {("accepted", "bare", False)}


def test_a_copied_signature_is_unbound_even_behind_a_display_of_the_key(chain, sync, api):
    table = chain.table(how={"hold": True})
    real = table.move(alice, X_WINS[0])
    copied = alice.secret.sign(bytes.fromhex(table.id))
    assert copied[:30] in real.raw or copied[-30:] in real.raw
    forgeries = [
        table.send(type, mallory, data, to=table.stt, signature=copied)
        for type, data in [("TMT", "---|---|--X"), ("CCD", "")]
    ]
    # An output that checks nothing can be spent with alice's own scriptSig from another spend.
    open_script = b"\x6d\x51"  # OP_2DROP OP_TRUE
    shown = list(CTransaction.deserialize(real.raw).vin[0].scriptSig)
    prop = chain.pay(mallory, [open_script, open_script], hold=True)
    for index, (type, data) in enumerate([("TMT", "---|---|--X"), ("CCD", "")], 1):
        scripts = spec.standard(spec.reply(type, mallory, table.id, data, copied))
        forgeries.append(spec.transaction(alice, (prop.id, index, 1), scripts, 1, script_sig=shown))
    chain.mine(table.stt, prop, *forgeries, real)
    sync()
    assert [api.ruling(tx) for tx in forgeries] == ["unbound"] * 4
    assert (api.moves(table), api.game(table)["status"]) == ([X_WINS[0]], "playing")


def test_without_binding_the_same_forgery_stands_and_the_game_says_so(chain, sync, api):
    table = chain.table(auth="signature", ranked=True)
    table.moves(X_WINS[:2])
    table.send("CCD", alice, payer=mallory)
    chain.confirm()
    sync()
    game = api.game(table)
    assert (game["result"]["winner"], game["forgeable"], game["rated"]) == (1, True, False)


def test_nothing_on_the_chain_stops_the_worker_or_breaks_a_route(chain, sync, api):
    def table(member):
        return chain.table(data=conditions(game="other").encode()[:-1] + b',"x":' + member + b"}")

    kept = table(b'["\\u0000", "<b>\\u2028", 1e308, ' + b"9" * 300 + b"]")
    odd_moves = [b"a\0b", b"\xff\xfe", b"\xed\xa0\x80", b"", b"\x1b[2J\r\n\r\n", bytes(65535)]
    kept.moves(odd_moves)
    move = spec.reply("TMT", alice, kept.head, "move")
    malformed = [b"", b"\x01", move[:20], move[:36], move[:-1], move + b"\0", b"\x02" + move[1:]]
    malformed += [b"\x01\x0e" + move[2:], move[:34] + b"\xff\xff" + move[36:]]
    rulings = {chain.post(alice, payload): "malformed" for payload in malformed}
    rulings[chain.post(alice, b"\x01\x01\0", protocol="lobby")] = "malformed"
    for member in (b"NaN", b"1e999", b"9" * 20_000, b'"\\udc00"', b'"\xff"', b'"\0"'):
        rulings[table(member).stt] = "bad-conditions"
    rulings[table(b"[" * 30_000 + b"]" * 30_000).stt] = "too-large"
    rulings[chain.table(game="nul\0").stt] = "bad-conditions"
    rulings[chain.post(alice, spec.stt(alice, "{}").replace(alice.key, bytes(33)))] = (
        "bad-signature"
    )
    rulings[chain.table().move(alice, b"\0\xff")] = "illegal-move"
    rulings[chain.table(data=b'{"never": "\xff').stt] = "accepted"
    rulings[chain.lobby("LFG", bob, data=b"\0\xff")] = "accepted"
    rulings[chain.lobby("LFG", bob, data=b"play go until=8589934591 # \0")] = "accepted"
    rulings[chain.post(alice, spec.reply("TMT", alice, "00" * 32, b"\0"))] = "waiting"
    foreign = [chain.pay(stranger, scripts) for scripts in ([b"\x6a"], spec.bare(move[:-1]))]
    for _ in ("in the mempool", "mined"):
        sync()
        assert {tx: api.ruling(tx) for tx in rulings} == rulings
        assert not any(map(api.has, foreign))
        game = api.game(kept)
        assert [bytes.fromhex(move["data_hex"]) for move in game["moves"]] == odd_moves
        assert [move["move"] for move in game["moves"][:3]] == ["a\0b", None, None]
        assert game["conditions"]["x"] == ["\0", "<b>\u2028", 1e308, int("9" * 300)]
        assert len(api.everything()["games"]) == 3
        export = api.request("/v1/games", {"Accept": "application/x-ndjson"})
        assert len(export.text.splitlines()) == 3
        chain.confirm(2)


def test_a_reply_mined_blocks_before_its_parent_waits_for_it(chain, sync, api):
    table = chain.table(how={"hold": True})
    first, second, third = table.moves(X_WINS[:3])
    for block in ([third], [table.stt, second], []):
        chain.mine(*block)
        sync()
    assert [api.ruling(third), api.ruling(second), api.moves(table)] == ["waiting", "waiting", []]
    chain.mine(first)
    sync()
    assert api.moves(table) == X_WINS[:3]
    message = api.message(third)
    assert (message["confirmations"], message["judged_height"]) == (4, chain.height)


@pytest.mark.parametrize(("blocks", "capacity"), [(1, 0), (2, chain_index.CACHE_WEIGHT)])
def test_the_index_does_not_depend_on_batches_or_the_cache(
    chain, sync, api, afresh, monkeypatch, blocks, capacity
):
    table = chain.table(how={"hold": True}, ranked=True, max_illegal_moves=2)
    moves = table.moves(X_WINS[:3])
    rest = [table.move(alice, "--X|---|---", to=table.stt)]
    rest += [table.move(bob, "junk", to=moves[2]) for _ in range(3)]
    for tx in (moves[1], table.stt, moves[2], moves[0], *rest):
        chain.mine(tx)
    at_once = afresh()
    monkeypatch.setattr("indexer.worker.follower.BATCH_BLOCKS", blocks)
    monkeypatch.setattr(chain_index, "CACHE_WEIGHT", capacity)
    sync()
    assert api.everything() == at_once
    assert api.game(table)["result"]["reason"] == "forfeit"


def test_a_message_records_whom_it_paid(chain, sync, api):
    tx = chain.pay(alice, [bob.script, *spec.standard(spec.stt(alice, conditions()))], hold=True)
    chain.mine(tx)
    sync()
    message, players = api.message(tx), api.game(tx)["players"]
    assert [message["sender"], *message["recipients"]] == [one["address"] for one in players]
    script = chain.rpc.call("validateaddress", message["sender"])["scriptPubKey"]
    assert Hash160(alice.key).hex() in script


def test_the_state_hash_is_as_documented_and_ignores_the_start_height(chain, sync, api, afresh):
    table = chain.table(how={"hold": True})
    messages = (
        table.stt,
        table.move(bob, "junk", to=table.stt, payer=stranger),
        table.send("CCD", bob),
    )
    block = chain.mine(*messages)
    chain.confirm(2)
    sync(start_height=chain.height - 2)
    text = (
        f"{'00' * 32}\n{block}\n"
        f"{messages[0].id} accepted {table.id} {alice.hex} bound playing\n"
        f"{messages[1].id} unbound {table.id} {bob.hex} - playing\n"
        f"{messages[2].id} accepted {table.id} {bob.hex} bound claimed/0/concession\n"
    )
    expected = hashlib.sha256(text.encode()).hexdigest()
    assert api.get(f"/v1/blocks/{chain.height - 2}")["state_hash"] == expected
    assert api.get("/v1/status")["state_hash"] == afresh()["status"]["state_hash"] == expected


def test_a_long_sync_tells_its_progress_and_the_time_left(chain, sync, monkeypatch, caplog):
    monkeypatch.setattr("indexer.worker.follower.BATCH_BLOCKS", 61)
    monkeypatch.setattr(heartbeat, "_PROGRESS_SECONDS", 0)
    with caplog.at_level("INFO", "indexer"):
        sync()
    assert re.search(r"height 60 of 121 \(50%\), about 0:00:\d\d left: 0 games", caplog.text)

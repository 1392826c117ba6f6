import hashlib
import json
import secrets
import signal
import time
from itertools import pairwise

from coincurve import PrivateKey

from gateways.host.host import Host
from indexer.protocol.messages import Type
from regtest.node import bitcoind_command, is_knots
from tests.gateways.clients import DUPLICATE, Nostr, Rooms, nostr_event, nostr_game, nostr_move
from tests.support.services import eventually
from tests.support.spec import Tx
from wallet.funds.transactions import SATOSHIS

# Quiet half-moves: more than a node takes unconfirmed from two keys.
FILES = "abcdefgh"
PAWNS = [move for file in FILES for move in (f"{file}2{file}3", f"{file}7{file}6")]
PAWNS += [move for file in FILES for move in (f"{file}3{file}4", f"{file}6{file}5")]
ROOKS = [
    "a1a2",
    "a8a7",
    *(m for a, b in pairwise(FILES) for m in (f"{a}2{b}2", f"{a}7{b}7")),
]
LONG = [*PAWNS, *ROOKS, "h2h3", "h7h6", "h3g3", "h6g6", "g3f3", "g6f6", "f3e3", "f6e6"]


def play(white, black, moves):
    for at, move in enumerate(moves):
        nostr_move(*((white, black), (black, white))[at % 2], move)


def test_moves_outrun_the_chain_survive_a_kill_and_land_once(gateway, treasury, chain, api, stack):
    if not is_knots(bitcoind_command()):
        # Core takes more unconfirmed transactions than this game has.
        chain.local.stop()
        chain.local.start("-limitclustercount=25")
    relay = gateway("nostr", "--max-rate", 1000)
    white, black, id = nostr_game(relay, stack)
    play(white, black, LONG[:-2])
    eventually(lambda: "too many unconfirmed" in relay.log)
    relay.child.stop(signal.SIGKILL)
    assert api.get(f"/v1/games/{id}")["plies"] < len(LONG) - 2
    chain.confirm()
    relay.start()
    old = black.last
    white, black = Nostr(relay, stack, white.secret), Nostr(relay, stack, black.secret)
    assert black.ask("EVENT", old)[2:] == DUPLICATE
    assert "not your turn" in black.send(5001, LONG[-1])[1]
    play(white, black, LONG[-2:])
    white.send(5003, "resign")

    def all_is_mined_and_recalled():
        chain.confirm()
        relay.pass_time(5)
        return not list(treasury.folder.glob("regtest/nostr-*/tables/*"))

    eventually(lambda: time.sleep(0.3) or all_is_mined_and_recalled())
    game = relay.ended(id)
    assert [move["move"] for move in game["moves"]] == LONG
    assert {message["status"] for message in api.items("/v1/messages")} == {"accepted"}
    held = [f"addr({player['address']})" for player in game["players"]]
    assert chain.rpc.call("scantxoutset", "start", held)["unspents"] == []
    [budget] = treasury.folder.glob("regtest/nostr-*/budget.json")
    [charged] = json.loads(budget.read_text()).values()
    assert charged / 2 < SATOSHIS - treasury.balance().confirmed <= charged


def test_the_files_of_the_first_release_open_and_their_games_go_on_or_end(gateway, treasury, stack):
    def leave_behind(protocol, game, guests, move, closed):
        host = Host(protocol, treasury, 0, 2)
        players = [{"key": host.key_for(guest).public.hex(), "name": "x"} for guest in guests]
        terms = {"game": game, "players": players, "auth": "transaction", "host-holds-keys": True}
        label, lines = secrets.token_hex(32), [[0, "TMT", move.encode().hex()]]
        script = {"label": label, "conditions": json.dumps(terms), "guests": guests, "lines": lines}
        (host.folder / "tables").mkdir(parents=True)
        (host.folder / f"tables/{label}.json").write_text(json.dumps(script | {"closed": closed}))
        (host.folder / "budget.json").write_text('{"2025-01-01": 7000}')
        return host.folder

    secret, other = PrivateKey(), "ab" * 32
    key = secret.public_key.format()[1:].hex()
    folder = leave_behind("nostr", "chess", [other, key], "e2e4", False)
    taken = nostr_event(secret, 5003, "resign")
    (folder / "seen").write_text(f"{taken['id']} {taken['created_at']}\n{other[:20]}")
    relay = gateway("nostr")
    black = Nostr(relay, stack, secret)
    assert black.ask("EVENT", taken)[2:] == DUPLICATE
    black.socket.close()

    ids = [hashlib.sha256(f"{uid} secret token {uid}".encode()).hexdigest() for uid in (1, 2)]
    leave_behind("rooms", "xiangqi", ids, "h2e2", True)
    back = Rooms(gateway("rooms"), stack, 2)
    room, _, moved = back.hear()[13:-4], back.hear(), back.hear()
    assert (moved, back.move(room, 27, 0, -1)[-1]) == (b"\x06\x0a\xfd\x00\x01", 1)

    leave_behind("fairdice", "dice", ["n 1", "n 0"], "DIGEST " + other, True)
    gateway("fairdice")
    [id] = eventually(lambda: relay.api.ids(game="dice"))
    assert relay.ended(id, edition=1)["result"]["reason"] == "agreement"

    black = Nostr(relay, stack, secret)
    black.socket.send(json.dumps(["REQ", "mine", {"#p": [key], "kinds": [5001]}]))
    assert (black.content(), black.hear()[0], black.send(5001, "e7e5")) == (
        "e2e4",
        "EOSE",
        (True, ""),
    )


def test_a_move_that_is_mined_before_its_lost_parent_is_not_sent_again(chain, wallet_of, sync, api):
    treasury = wallet_of("gateway")
    sync()
    host = Host("test", treasury, 10**6, 2)
    table = host.open_table("chess", ["w", "b"], ["w", "b"], {})

    def deliver(*moves):
        for move in moves:
            table.send(table.position.turn, Type.TMT, move.encode())
        before = set(chain.mempool)
        sync()
        host.broadcaster.advance(table.pending)
        assert table.pending.retries.problem == ""
        return [
            Tx(bytes.fromhex(chain.rpc.call("getrawtransaction", txid)))
            for txid in set(chain.mempool) - before
        ]

    deliver("e2e4", "e7e5")
    chain.confirm()
    deliver("g1f3")
    chain.mine(*deliver("b8c6"))
    chain.local.stop()
    chain.local.start("-persistmempool=0")
    deliver("f1b5")
    chain.confirm()
    sync()
    [game] = api.items("/v1/games")
    assert (game["plies"], api.get("/v1/status")["messages"]) == (5, 6)

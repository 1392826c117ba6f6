"""The host's own limits."""

import asyncio
import signal
import socket

from gateways.host.host import Host
from gateways.host.table import TimedGame
from tests.gateways.clients import Nostr, nostr_game, nostr_move


def test_the_budget_refuses_moves_and_tables_but_never_a_resignation(gateway, stack):
    relay = gateway("nostr", "--budget", 9500)
    white, black, id = nostr_game(relay, stack)
    nostr_move(white, black, "a2a3")
    nostr_move(black, white, "a7a6")
    spent = "the host has spent its budget for today"
    assert white.send(5001, "b2b3") == (False, f"invalid: {spent}")
    assert white.send(5003, "resign")[0]
    assert relay.ended(id)["plies"] == 2
    relay.child.stop()
    relay.start()
    first, second = Nostr(relay, stack), Nostr(relay, stack)
    first.send(5000, "connect")
    assert second.send(5000, "connect") == (False, f"error: {spent}")


def test_a_guest_whose_move_the_budget_refuses_does_not_lose_by_it(gateway, stack):
    relay = gateway("nostr", "--budget", 7800)
    white, _, id = nostr_game(relay, stack)
    assert "budget" in white.send(5001, "e2e4")[1]
    relay.pass_time(600)
    assert white.content() == "gamedraw"
    assert relay.ended(id)["result"]["reason"] == "agreement"


def test_a_disk_that_refuses_loses_nothing_and_a_node_that_hangs_holds_up_no_stop(
    gateway, treasury, chain, stack
):
    relay = gateway("nostr")
    white, black, id = nostr_game(relay, stack)
    [tables] = treasury.folder.glob("regtest/nostr-*/tables")
    aside = tables.rename(tables.with_name("aside"))
    tables.touch()
    assert white.send(5001, "d2d4") == (False, "invalid: the host can't write to its disk")
    tables.unlink()
    aside.rename(tables)
    node = chain.local.child.process
    node.send_signal(signal.SIGSTOP)
    try:
        nostr_move(white, black, "e2e4")
        stack.enter_context(socket.create_connection(("127.0.0.1", relay.port)))
        relay.child.stop()
    finally:
        node.send_signal(signal.SIGCONT)
    assert relay.child.process.exitcode == 0 and "Traceback" not in relay.log
    relay.start()
    Nostr(relay, stack, white.secret).send(5003, "resign")
    assert [move["move"] for move in relay.ended(id)["moves"]] == ["e2e4"]


def test_mistakes_in_starting_take_one_line(gateway, wallet_of, mistake):
    assert "no key named poor" in mistake("nostr", "--as", "poor")
    wallet_of("poor", coins=0)
    running = gateway("rooms")
    assert mistake("nostr", "--as", "poor").endswith("run `gamechain-regtest fund poor`")
    assert "runs on this key" in mistake("rooms")
    assert "can't listen" in mistake("nostr", "--port", running.port)
    assert "nostr" in mistake("irc")


def test_the_host_claims_the_win_for_a_guest_in_perpetual_check(chain, wallet_of):
    host = Host("test", wallet_of("gateway"), 10**6, 2)
    fen = "4k4/R8/9/9/9/9/9/9/9/3K5 w"
    table = host.open_table("xiangqi", ["red", "black"], ["red", "black"], {"fen": fen})

    async def check_for_ever():
        match = TimedGame(table, 600, lambda: None)
        for move in [b"a8a9", b"e9e8", b"a9a8", b"e8e9"] * 3:
            if not table.play.over:
                match.move(table.position.turn, move)
                match.update()

    asyncio.run(check_for_ever())
    assert (table.plies, table.winner, table.play.status) == (9, 1, "finished")

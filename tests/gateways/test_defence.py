"""A seat defends its guest against the opponent, the mempool and the clock."""

import json
import time
from types import SimpleNamespace

from indexer.referee.challenge import FirstTurn
from tests.gateways.clients import Nostr, Rooms
from tests.gateways.meeting import SOON, join, offer_of_a_guest, reaches
from tests.support import spec
from tests.support.services import eventually
from wallet import Challenge, Lobby

WEEK = 7 * 86400


def test_the_seat_exposes_a_take_back_bumps_a_stuck_move_and_claims_time(
    gateway, wallet_of, chain, api, stack
):
    relay, cheat = gateway("nostr", *SOON), spec.mallory
    guest = Nostr(relay, stack)
    guest.send(5000, "connect")
    offer = offer_of_a_guest(api, "chess")
    chain.post(cheat, spec.lobby("WTP", cheat, offer, b""), protocol="lobby")
    id = dict(guest.hear()[2]["tags"])["game"]
    assert guest.hear()[2:] == [True, "black"]
    blunder = chain.post(cheat, spec.reply("TMT", cheat, id, "g2g4"))
    assert guest.content() == "g2g4"
    guest.send(5001, "e7e5")
    reaches(api, id, 2)
    better = spec.standard(spec.reply("TMT", cheat, id, "e2e4"), "play")
    chain.broadcast(spec.transaction(*chain.spent[blunder.id], better, fee=100_000))
    while (word := guest.content()) != "gameforfeit":
        assert word in ("gameisfound", "e2e4", "gamestate")
    result = api.get(f"/v1/games/{id}")["result"]
    assert (result["reason"], result["winner"]) == ("forfeit", 1)
    chain.confirm()

    ann, guest = wallet_of("ann"), Nostr(relay, stack)
    guest.send(5000, "connect")
    id = join(ann, api, "chess")
    guest.hear(), guest.hear()
    ann.move(id, "e4")
    assert guest.content() == "e2e4"
    guest.send(5001, "c7c5")
    reaches(api, id, 2)
    reply = api.get(f"/v1/games/{id}")["head"]

    def has_a_child():
        chain.mine()
        time.sleep(0.5)
        return chain.rpc.call("getmempoolentry", reply)["spentby"]

    eventually(has_a_child)
    chain.confirm()
    chain.pass_time(4000)
    assert guest.content() == "opponentresigned"
    result = api.get(f"/v1/games/{id}")["result"]
    assert (result["reason"], result["winner"]) == ("timeout", 1)


def test_a_reply_survives_a_rewritten_txid_and_a_concession_that_is_taken_back_ends_nothing(
    gateway, chain, api, stack
):
    relay, room_server, cheat = gateway("nostr", *SOON), gateway("rooms", *SOON), spec.mallory
    guest, roomer = Nostr(relay, stack), Rooms(room_server, stack, 1)
    guest.send(5000, "connect")
    chain.post(cheat, spec.lobby("WTP", cheat, offer_of_a_guest(api, "chess")), protocol="lobby")
    id = dict(guest.hear()[2]["tags"])["game"]
    roomer.ready(room := roomer.add_room())
    chain.post(cheat, spec.lobby("WTP", cheat, offer_of_a_guest(api, "xiangqi")), protocol="lobby")
    guest.hear(), roomer.hear()
    start, other = roomer.hear(), roomer.game_id(room)
    chain.confirm()

    first = chain.post(cheat, spec.reply("TMT", cheat, id, "e2e4"))
    assert guest.content() == "e2e4"
    guest.send(5001, "c7c5")
    reaches(api, id, 2)
    chain.mine(twin := spec.rewritten(first))

    def moves():
        return [(one["txid"], one["move"]) for one in api.get(f"/v1/games/{id}")["moves"]]

    eventually(lambda: len(found := moves()) == 2 and found[0][0] == twin.id)
    head, reply = moves()[1]
    assert reply == "c7c5"

    concessions = [chain.post(cheat, spec.reply("CCD", cheat, one, "")) for one in (head, other)]
    assert (guest.content(), roomer.hear()) == ("opponentresigned", b"\x0b" + room + b"\x01")
    for one in concessions:
        chain.broadcast(chain.rival(one))
    assert (guest.content(), guest.content(), roomer.hear()) == ("gameisfound", "e2e4", start)
    assert dict(guest.hear()[2]["tags"])["moves"] == "e2e4 c7c5"
    chain.post(cheat, spec.reply("TMT", cheat, head, "g1f3"))
    assert (guest.content(), guest.send(5001, "d7d6")) == ("g1f3", (True, ""))
    reaches(api, id, 4)


def test_a_guest_is_not_conceded_for_the_hosts_budget_but_for_a_weeks_silence(
    gateway, wallet_of, treasury, api, stack
):
    ann, relay = wallet_of("ann"), gateway("nostr", *SOON)

    def meet(guest):
        offer = Lobby(ann).seek(Challenge("chess", first_turn=FirstTurn.CONTENDER)).offer_id
        guest.send(5000, "connect")
        eventually(lambda: api.get(f"/v1/lobby/{offer}")["replies"])
        id = Lobby(ann).accept(offer).game_id
        assert (guest.content(), guest.hear()[3]) == ("gameisfound", "white")
        return id

    hindered, forsaken = Nostr(relay, stack), Nostr(relay, stack)
    drawn, silent = meet(hindered), meet(forsaken)
    forsaken.send(5001, "e2e4")
    reaches(api, silent, 1)
    seats = treasury.folder.glob("regtest/*/seats/*.json")
    [ticket] = [one for one in seats if silent in one.read_text()]
    eventually(lambda: len(json.loads(ticket.read_text())["seen"]) == 2)
    relay.child.stop()
    ticket.write_text(json.dumps(json.loads(ticket.read_text()) | {"heard": time.time() - WEEK}))

    poor = gateway("nostr", *SOON, "--budget", 0)
    result = eventually(lambda: api.get(f"/v1/games/{silent}")["result"])
    assert (result["reason"], result["winner"]) == ("concession", 1)
    guest = Nostr(poor, stack, hindered.secret)
    for _ in range(3):
        assert "budget" in guest.send(5001, "e2e4")[1]
        poor.pass_time(600)
        eventually(lambda: api.get(f"/v1/games/{drawn}")["head"] != drawn)
    ann.accept_draw(drawn)
    assert guest.content() == "gamedraw"


def test_a_guest_plays_on_once_the_budget_is_renewed(gateway, wallet_of, treasury, api, stack):
    ann, relay = wallet_of("ann"), gateway("nostr", *SOON)
    guest = Nostr(relay, stack)
    guest.send(5000, "connect")
    id = join(ann, api, "chess")
    guest.hear(), guest.hear()
    ann.move(id, "e4")
    assert guest.content() == "e2e4"
    relay.child.stop()
    [budget] = treasury.folder.glob("regtest/*/budget.json")
    [day] = json.loads(budget.read_text())
    budget.write_text(json.dumps({day: 10**6}))
    relay.start()
    guest = Nostr(relay, stack, guest.secret)
    assert "budget" in guest.send(5001, "e7e5")[1]
    head = api.get(f"/v1/games/{id}")["head"]
    relay.pass_time(600)
    eventually(lambda: api.get(f"/v1/games/{id}")["head"] != head)
    ann.decline_draw(id)
    relay.child.stop()
    budget.write_text(json.dumps({"2000-01-01": 10**6}))
    relay.start()
    assert Nostr(relay, stack, guest.secret).send(5001, "e7e5") == (True, "")
    reaches(api, id, 2)


def test_after_a_take_back_in_edition_1_the_guest_is_told_the_game_again_and_plays_on(
    gateway, chain, api, stack
):
    relay, cheat = gateway("nostr", *SOON), spec.mallory
    offer, guest = chain.lobby("LFG", cheat, data="play chess first=me"), Nostr(relay, stack)
    guest.send(5000, "connect")
    [reply] = eventually(lambda: api.request(f"/v1/lobby/{offer.id}").json().get("replies"))
    table = chain.table((cheat, SimpleNamespace(hex=reply["key"])), game="chess")
    chain.lobby("ACC", cheat, SimpleNamespace(id=reply["txid"]), f"bitcoin-gc:{table.id}")
    assert (guest.content(), guest.hear()[3]) == ("gameisfound", "black")
    blunder = table.move(cheat, "g2g4")
    assert (guest.content(), guest.send(5001, "e7e5")) == ("g2g4", (True, ""))
    reaches(api, table.id, 2)
    better = spec.standard(spec.reply("TMT", cheat, table.id, "e2e4"), "play")
    chain.broadcast(spec.transaction(*chain.spent[blunder.id], better, fee=100_000))
    assert [guest.content() for _ in range(3)] == ["gameisfound", "e2e4", "gamestate"]
    assert guest.send(5001, "c7c5") == (True, "")
    eventually(lambda: api.moves(table) == ["e2e4", "c7c5"])
    assert "EVD" in [one["type"] for one in api.items("/v1/messages") if not one["reason"]]

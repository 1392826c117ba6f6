"""Guests and wallets meet."""

import asyncio
import json
import time
from types import SimpleNamespace

from gateways.host import second
from gateways.host.host import Host
from indexer.referee.challenge import FirstTurn
from indexer.referee.clock import TimeControl
from tests.gateways.clients import Nostr, Rooms, Sdk, text
from tests.support import spec
from tests.support.services import eventually
from wallet import Challenge, Lobby
from wallet.funds.coins import SATOSHIS

SOON = "--lobby-after", 0
WEEK = 7 * 86400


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


def test_a_wallet_takes_a_nostr_guests_offer_and_the_game_outlives_a_crash(
    gateway, wallet_of, treasury, chain, api, stack
):
    ann, relay = wallet_of("ann"), gateway("nostr", *SOON)
    guest = Sdk(relay, stack)
    guest.send(5000, "connect")
    id = join(ann, api, "chess")
    assert (guest.hear(), guest.tags["colour"], guest.tags["game"]) == ("gameisfound", "black", id)
    ann.move(id, "f3")
    ann.offer_draw(id)
    assert [guest.hear(), guest.hear()] == ["f2f3", "offersent"]
    # The reply does not hang on the offer, and in one block with it could make it stale.
    chain.confirm()
    guest.send(5001, "e7e5")
    guest.close()
    relay.crash()
    reaches(api, id, 2)
    ann.move(id, "g4")
    guest = Sdk(relay, stack, guest.keys)
    while guest.hear() != "g2g4":
        pass
    guest.send(5001, "d8h4")
    assert "gamecheckmate" in (guest.hear(), guest.tags.get("winner") or guest.hear())
    reaches(api, id, 4)
    ann.accept(id)
    assert relay.ended(id)["result"]["winner"] == 1
    cleared_up(relay, treasury, chain, api)


def test_a_guest_of_a_room_replies_to_a_suitable_offer_and_to_no_other(
    gateway, wallet_of, treasury, chain, api, stack
):
    ann = wallet_of("ann")
    wanted = Lobby(ann).seek(Challenge("xiangqi")).offer_id
    for unsuitable in [
        Challenge("chess"),
        Challenge("xiangqi", ranked=True),
        Challenge("xiangqi", time_control=TimeControl("fixed", 300)),
        Challenge("xiangqi", target_rating=(2200, 100)),
        Challenge("xiangqi", options={"max-illegal-moves": 1}),
    ]:
        Lobby(ann).seek(unsuitable)
    hall = gateway("rooms", *SOON)
    private, guest = Rooms(hall, stack, 2), Rooms(hall, stack, 1)
    private.ready(private.add_room("sesame"))
    guest.ready(room := guest.add_room())
    eventually(lambda: api.get(f"/v1/lobby/{wanted}")["replies"])
    id = Lobby(ann).accept(wanted).game_id
    assert guest.hear() == b"\x08" + ann.key.public[1:9] + text("") + room + text("")
    assert (guest.hear()[-1], guest.game_id(room)) == (0, id)
    assert guest.move(room, 10, -3, 0)[-1] == 1
    reaches(api, id, 1)
    ann.move(id, "h7h6")
    assert guest.hear() == b"\x06\x1b\x00\xff\x01"
    ann.resign(id)
    assert guest.hear() == b"\x0b" + room + b"\0"
    cleared_up(hall, treasury, chain, api)
    assert api.get(f"/v1/games/{id}")["status"] == "finished"
    offers = api.items("/v1/lobby")
    assert sum(len(one["replies"]) for one in offers) == 1
    assert [one["state"] for one in offers if "guest" in one["text"]] == ["cancelled"]


def test_a_search_that_has_ended_leaves_no_offer_and_no_table_open(
    gateway, wallet_of, treasury, api, stack
):
    ann, relay = wallet_of("ann"), gateway("nostr", *SOON)
    late = Lobby(ann).seek(Challenge("chess")).offer_id
    first = Nostr(relay, stack)
    first.send(5000, "connect")
    offered = offer_of_a_guest(api, "chess")
    eventually(lambda: api.get(f"/v1/lobby/{late}")["replies"])
    relay.crash()
    eventually(lambda: api.get(f"/v1/lobby/{offered}")["state"] == "cancelled")
    id = Lobby(ann).accept(late).game_id
    result = eventually(lambda: relay.pass_time(0.1) or api.get(f"/v1/games/{id}")["result"])
    assert (result["reason"], result["winner"]) == ("concession", 1)

    first, second = Nostr(relay, stack), Nostr(relay, stack)
    first.send(5000, "connect")
    offered = offer_of_a_guest(api, "chess")
    second.send(5000, "connect")
    assert dict(first.hear()[2]["tags"])["opponent"] == second.key
    eventually(lambda: api.get(f"/v1/lobby/{offered}")["state"] == "cancelled")
    relay.child.stop()

    poor = gateway("nostr", *SOON, "--budget", 0)
    Nostr(poor, stack).send(5000, "connect")
    eventually(lambda: "spent its budget" in poor.log)
    assert api.items("/v1/lobby", state="open") == []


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
    relay, hall, cheat = gateway("nostr", *SOON), gateway("rooms", *SOON), spec.mallory
    guest, roomer = Nostr(relay, stack), Rooms(hall, stack, 1)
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


def test_the_guests_of_two_gateways_meet_at_one_table(gateway, wallet_of, api, stack):
    wallet_of("other")
    relays = gateway("nostr", *SOON), gateway("nostr", *SOON, "--as", "other")
    guests = [Nostr(relay, stack) for relay in relays]
    for guest in guests:
        guest.send(5000, "connect")
    found = [dict(guest.hear()[2]["tags"]) for guest in guests]
    assert [one["game"] for one in found] == api.ids() * 2
    white, black = guests[:: 1 if found[0]["colour"] == "white" else -1]
    assert (white.hear()[3], black.hear()[3]) == ("white", "black")
    white.send(5001, "e2e4")
    white.send(5002, "offer")
    assert [black.content(), black.content()] == ["e2e4", "offersent"]
    black.send(5002, "offer")
    assert white.content() == black.content() == "gamedraw"


def test_a_challenger_who_sets_another_table_or_takes_it_away_holds_no_guest(
    treasury, chain, api, monkeypatch
):
    monkeypatch.setattr(second, "VANISHED_SECONDS", 0)
    host, cheat = Host("test", treasury, 10**6, 2, lobby_after=0), spec.mallory

    async def until(condition):
        return await asyncio.to_thread(eventually, condition)

    async def accepted_with(guest, **terms):
        offer, found = chain.lobby("LFG", cheat, data="play chess first=me"), []
        search = host.search("chess", guest, found.append)
        [reply] = await until(lambda: api.request(f"/v1/lobby/{offer.id}").json().get("replies"))
        players = cheat, SimpleNamespace(hex=reply["key"])
        table = chain.table(players, game="chess", rules_edition=2, **terms)
        link = f"bitcoin-gc:{table.id}"
        chain.lobby("ACC", cheat, SimpleNamespace(id=reply["txid"]), link)
        return search, found, table

    async def cheats():
        search, found, table = await accepted_with("first", fen="k7/8/1K6/8/8/8/8/7R w - - 0 1")
        result = await until(lambda: api.request(f"/v1/games/{table.id}").json().get("result"))
        assert (result["reason"], found) == ("concession", [])
        search.withdraw()
        await until(lambda: not api.ids("/v1/lobby", state="open"))
        _, found, table = await accepted_with("second")
        [seat] = await until(lambda: found)
        chain.broadcast(chain.rival(table.stt))
        await until(lambda: seat.play.over)
        assert seat.winner is None

    asyncio.run(cheats())

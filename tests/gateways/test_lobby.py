"""Guests and wallets meet."""

import asyncio
from types import SimpleNamespace

from gateways.host.host import Host
from indexer.referee.clock import TimeControl
from tests.gateways.clients import Nostr, Rooms, Sdk, text
from tests.gateways.meeting import SOON, cleared_up, join, offer_of_a_guest, reaches
from tests.support import spec
from tests.support.services import eventually
from wallet import Challenge, Lobby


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
    room_server = gateway("rooms", *SOON)
    private, guest = Rooms(room_server, stack, 2), Rooms(room_server, stack, 1)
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
    cleared_up(room_server, treasury, chain, api)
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
    result = eventually(lambda: relay.pass_time(1) or api.get(f"/v1/games/{id}")["result"])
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
    monkeypatch.setattr("gateways.host.guest.VANISHED_SECONDS", 0)
    host, cheat = Host("test", treasury, 10**6, 2, lobby_after=0), spec.mallory

    async def until(condition):
        return await asyncio.to_thread(eventually, condition)

    async def accepted_with(guest, **terms):
        offer, found = chain.lobby("LFG", cheat, data="play chess first=me"), []
        search = host.seek("chess", guest, found.append)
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

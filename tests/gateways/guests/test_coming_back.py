"""Silence, dropped connections and restarts."""

import json
import signal

import pytest
from nostr_sdk import EventId, Filter, Kind
from websockets import ConnectionClosed

from tests.gateways.clients import (
    DUPLICATE,
    MAGIC,
    FairDice,
    Nostr,
    Rooms,
    Sdk,
    dice_game,
    nostr_game,
    nostr_move,
    rooms_game,
    system,
    text,
)

CANNON, REPLY = b"\x06\x0a\xfd\x00\x01", b"\x06\x1b\x00\xff\x01"


def test_only_the_time_of_the_player_on_turn_runs_and_then_the_game_ends(gateway, stack):
    relay, room_server = gateway("nostr", "--idle", 800), gateway("rooms", "--idle", 800)
    dice_server = gateway("fairdice", "--idle", 800, "--players", 2)

    def pass_time(seconds):
        for one in (relay, room_server, dice_server):
            one.pass_time(seconds)

    stays, drops, rolled = dice_game(dice_server, stack)
    stays.tell(f"G host:1/d : USERTEXT {stays.text}")
    drops.drop()
    early = FairDice(dice_server, stack).sit()
    early.commit()
    assert early.ask("K ping request 0") == "K ping response 0"
    white, black, chess = nostr_game(relay, stack)
    red, other, room = rooms_game(room_server, stack)
    xiangqi = red.game_id(room)
    nostr_move(white, black, "e2e4")
    assert red.move(room, 10, -3, 0) == other.hear() == CANNON
    pass_time(420)
    nostr_move(black, white, "e7e5")
    assert other.move(room, 27, 0, -1) == red.hear() == REPLY
    pass_time(420)
    nostr_move(white, black, "g1f3")
    assert red.move(room, 10, 0, 4)[-1] == 1
    assert early.ask("K ping request 1") == "K ping response 1"
    assert stays.hear().endswith("void: a player did not reveal in time")

    other.socket.close()
    assert red.hear() == system("guest 2 has left", room)
    pass_time(800)
    assert (white.content(), red.hear()) == ("opponentresigned", b"\x0b" + room + b"\0")
    late = Rooms(room_server, stack, 2)
    assert [late.hear() for _ in range(6)][-1] == b"\x0b" + room + b"\0"
    results = [relay.ended(id)["result"] for id in (chess, xiangqi, rolled)]
    assert [one["winner"] for one in results] == [0, 0, None]


def test_a_nostr_guest_fetches_what_they_missed_also_after_a_crash(gateway, stack):
    relay = gateway("nostr")
    white, black = Sdk(relay, stack), Sdk(relay, stack)
    white.send(5000, "connect")
    black.send(5000, "connect")
    assert white.hear() == black.hear() == "gameisfound"
    id = black.tags["game"]
    white.send(5001, "f2f3")
    white.send(5002, "offer")
    assert [black.hear(), black.hear()] == ["f2f3", "offersent"]
    white.close()
    black.send(5001, "e7e5")
    black.close()
    relay.crash()

    white = Sdk(relay, stack, white.keys)
    assert [white.hear() for _ in range(3)] == ["gameisfound", "e7e5", "gamestate"]
    assert (white.tags["moves"], white.tags["turn"]) == ("f2f3 e7e5", "white")
    black = Sdk(relay, stack, black.keys, Filter().author(white.keys.public_key()))
    assert [black.hear(), black.hear()] == ["f2f3", "offer"]
    white.send(5001, "g2g4")
    assert black.hear() == "g2g4", "they have sent nothing on this connection"
    white.close()
    black.send(5001, "d8h4")
    black.close()
    assert relay.ended(id)["result"]["winner"] == 1
    relay.crash()
    white = Sdk(relay, stack, white.keys)
    assert [white.hear() for _ in range(4)][2:] == ["d8h4", "gamecheckmate"]


def test_a_client_of_the_draft_comes_back_by_searching_and_hears_no_other_game(gateway, stack):
    relay = gateway("nostr")
    white, black, id = nostr_game(relay, stack)
    black.socket.close()
    white.send(5001, "e2e4")
    black = Nostr(relay, stack, black.secret)
    assert black.send(5000, "connect") == (True, "")
    stranger = Nostr(relay, stack)
    assert stranger.ask("REQ", "all", {"kinds": [5000, 5001]}) == ["EOSE", "all"]
    assert dict(black.hear()[2]["tags"])["game"] == id
    assert black.hear()[2:] == [True, "black"]
    assert (black.hear(), black.content()) == (["EVENT", 5002, white.last], "gamestate")
    nostr_move(black, white, "e7e5")
    nostr_move(white, black, "g1f3")
    newest = stranger.ask("REQ", "one", {"#p": [black.key], "kinds": [5001], "limit": 1})
    assert (newest[1], newest[2]["content"], stranger.hear()[0]) == ("one", "g1f3", "EOSE")


def test_a_nostr_guest_whose_filter_names_no_key_hears_what_they_missed(gateway, stack):
    relay, kinds = gateway("nostr"), Filter().kinds([Kind(5000), Kind(5001)])
    white, black = Nostr(relay, stack), Sdk(relay, stack, filter=kinds)
    white.send(5000, "connect")
    black.send(5000, "connect")
    assert (black.hear(), white.content(), white.hear()[3]) == (*["gameisfound"] * 2, "white")
    black.close()
    white.send(5001, "f2f3")
    relay.crash()
    white = Nostr(relay, stack, white.secret)
    assert white.ask("REQ", "own", {"#p": [white.key], "kinds": [5001]})[0] == "EOSE"
    black = Sdk(relay, stack, black.keys, kinds)
    assert [black.hear(), black.hear(), black.tags["turn"]] == ["f2f3", "gamestate", "black"]
    black.send(5001, "e7e5")
    assert white.content() == "e7e5"
    white.send(5001, "g2g4")
    assert black.hear() == "g2g4"


def test_a_game_is_fetched_by_its_tags_or_by_kind_and_a_newcomer_gets_none_of_it(gateway, stack):
    relay = gateway("nostr")
    white, black, id = nostr_game(relay, stack)
    search = black.last["id"]
    black.socket.close()
    white.send(5001, "e2e4")

    def fetch(filter, *then):
        reader, found = Nostr(relay, stack), []
        for message in (["REQ", "game", filter], *then, ["REQ", "now", {"ids": []}]):
            reader.socket.send(json.dumps(message))
        while (frame := reader.hear()) != ["EOSE", "game"]:
            if frame == ["EOSE", "now"]:
                relay.pass_time(2)
            found += [frame[2]["content"]] if frame[0] == "EVENT" else []
        return reader, found

    assert fetch({"#e": [search]})[1] == ["gameisfound", "e2e4", "gamestate"]
    for filter in ({"#i": [f"bitcoin:tx:{id}"]}, {"#game": [id]}):
        assert fetch(filter | {"kinds": [5001]})[1] == ["e2e4"]
    assert fetch({"#e": [id]})[1] == []
    anyone, connect = {"kinds": [5000, 5001]}, Nostr(relay, stack).event(5000, "connect")
    newcomer, found = fetch(anyone, ["EVENT", connect])
    assert found == []
    back, found = fetch(anyone)
    assert found == ["e2e4", "gamestate"]
    white.send(5003, "resign")
    assert back.content() == "opponentresigned"
    assert fetch(anyone)[1] == ["e2e4", "opponentresigned"]
    assert newcomer.ask("REQ", "nothing", {"ids": []}) == ["EOSE", "nothing"]


def test_a_pairing_outlives_a_crash_that_comes_before_it_is_told(gateway, chain, stack):
    relay = gateway("nostr")
    white, black, node = Nostr(relay, stack), Nostr(relay, stack), chain.local.child.process
    node.send_signal(signal.SIGSTOP)
    try:
        assert white.send(5000, "connect") == black.send(5000, "connect") == (True, "")
        relay.child.stop(signal.SIGKILL)
    finally:
        node.send_signal(signal.SIGCONT)
    relay.start()
    back = Sdk(relay, stack, filter=Filter().event(EventId.parse(black.last["id"])))
    assert {back.hear(), back.hear()} == {"gameisfound", "gamestate"}
    assert (back.tags["colour"], back.tags["opponent"]) == ("black", white.key)


def test_a_guest_of_a_room_whose_connection_was_dead_at_the_end_learns_it(gateway, stack):
    room_server = gateway("rooms")
    red, black, room = rooms_game(room_server, stack)
    # From here on it answers nothing, and neither does it close.
    stack.enter_context(red.socket.protocol_mutex)
    room_server.pass_time(600)
    assert black.hear() == (end := b"\x0b" + room + b"\x01")
    red = Rooms(room_server, stack, 1)
    assert [red.hear() for _ in range(3)][-1] == end
    for uid, guest in enumerate((red, black), 1):
        guest.socket.close()
        again = Rooms(room_server, stack, uid)
        assert again.ask(b"\x02" + MAGIC + room)[0] == 3, "who has had the end is not told again"


def test_a_guest_of_a_room_is_shown_the_game_again_also_after_a_crash(gateway, stack):
    room_server = gateway("rooms")
    red, black, room = rooms_game(room_server, stack)
    start, id = red.heard[-96:], red.game_id(room)
    assert red.move(room, 10, -3, 0) == black.hear() == CANNON
    dead, red = red, Rooms(room_server, stack, 1)
    with pytest.raises(ConnectionClosed):
        dead.hear()
    joined = b"\x08" + red.uid + text("") + room + text("")
    assert [red.hear() for _ in range(3)] == [joined, start, CANNON]
    assert [black.hear(), black.hear()] == [
        system("guest 1 has left", room),
        system("guest 1 is back", room),
    ]
    assert black.move(room, 27, 0, -1) == red.hear() == REPLY

    room_server.crash()
    impostor = Rooms(room_server, stack, 1, "another token")
    assert impostor.move(room, 10, 0, 4)[-1] == 2
    red = Rooms(room_server, stack, 1)
    told = [joined, start, CANNON, REPLY]
    assert [red.hear() for _ in range(4)] == told
    red.socket.send(b"\x08" + red.who + room + text("sesame"))
    assert [red.hear() for _ in range(4)] == told
    assert red.move(room, 10, 0, 4)[-1] == 1
    red.socket.close()
    black = Rooms(room_server, stack, 2)
    black.add_room()
    assert (room_server.ended(id)["plies"], room_server.ended(id)["result"]["winner"]) == (3, 0)
    room_server.crash()
    red = Rooms(room_server, stack, 1)
    assert [red.hear() for _ in range(6)][-1] == b"\x0b" + room + b"\0"


def test_a_roll_goes_on_after_a_crash_for_those_who_know_their_user_text(gateway, stack):
    dice_server = gateway("fairdice", "--players", 2)
    first, second, id = dice_game(dice_server, stack)
    first.tell(f"G host:1/d : USERTEXT {first.text}")
    assert first.ask("K ping request 1") == "K ping response 1"
    second.drop()
    dice_server.crash()
    assert FairDice(dice_server, stack).game("USERTEXT 00") == "FAIL GAME_UNAVAILABLE"
    outcome = FairDice(dice_server, stack).game(f"USERTEXT {second.text}")
    assert outcome == f"OUTCOME {dice_server.ended(id)['result']['outcome']}"
    dice_server.crash()
    back = FairDice(dice_server, stack)
    assert back.game(f"USERTEXT {first.text}") == outcome
    assert back.game("REQUEST USERTEXT 0").startswith("USERTEXT 0 ")


def test_a_dice_player_who_comes_back_sees_the_digests_before_revealing(gateway, stack):
    dice_server = gateway("fairdice", "--players", 2)
    first, second, id = dice_game(dice_server, stack)
    digests = [second.game(f"REQUEST DIGESTS {number}") for number in range(3)]
    second.drop()
    dice_server.crash()
    assert [FairDice(dice_server, stack).game(f"REQUEST DIGESTS {n}") for n in range(3)] == digests

    # The next roll of that name, with a player whose old connection is not known to be dead.
    dead, moved = FairDice(dice_server, stack).sit(), FairDice(dice_server, stack)
    for player in (dead, moved):
        player.tell(f"G host:1/d : DIGEST {dead.digest}")
        assert player.ask("K ping request 1") == "K ping response 1"
    assert dead.game("CLOSING") == "CLOSED"
    FairDice(dice_server, stack).sit().commit()
    assert (moved.hear(), moved.hear()) == ("ID 1", "PARTICIPANTS 3")
    dice_server.crash()
    assert "send your DIGEST again" in FairDice(dice_server, stack).game("REQUEST DIGESTS 0")

    [number] = [line.split()[1] for line in digests if second.digest in line]
    impostor, back = FairDice(dice_server, stack), FairDice(dice_server, stack).sit()
    for player in (impostor, back):
        assert player.game(f"DIGEST {second.digest}") == f"ID {number}"
        assert (player.hear(), player.game("REQUEST DIGESTS 0")) == ("PARTICIPANTS 3", digests[0])
    assert impostor.game("CLOSING") == "CLOSED", "and that does not void the roll"
    back.tell(f"G host:1/d : USERTEXT {second.text}")
    outcome = FairDice(dice_server, stack).game(f"USERTEXT {first.text}")
    assert back.hear() == outcome == f"OUTCOME {dice_server.ended(id)['result']['outcome']}"
    late = FairDice(dice_server, stack)
    assert [late.game(f"DIGEST {first.digest}"), late.hear(), late.hear()][2] == outcome


def test_a_nostr_guest_with_no_subscription_learns_the_end_that_they_missed(gateway, stack):
    relay = gateway("nostr")
    white, dead, _ = nostr_game(relay, stack)
    nostr_move(white, dead, "e2e4")
    nostr_move(dead, white, "e7e5")
    resent = Nostr(relay, stack, dead.secret)
    assert resent.ask("EVENT", dead.last)[2:] == DUPLICATE
    assert resent.send(5000, "connect") == (True, ""), "they may still ask how the game stands"
    assert [resent.hear() for _ in range(4)][-1][2]["content"] == "gamestate"
    resent.socket.close()
    # From here on it answers nothing, and neither does it close.
    stack.enter_context(dead.socket.protocol_mutex)
    white.send(5003, "resign")
    assert white.content() == "resigned"
    assert white.send(5000, "connect") == white.send(5000, "cancelsearch") == (True, "")
    relay.crash()

    missed = ["e2e4", "resign", "opponentresigned"]
    mover, resent, back = (Nostr(relay, stack, dead.secret) for _ in range(3))
    assert mover.send(5001, "g8f6") == (False, "invalid: you are in no game")
    assert resent.ask("EVENT", dead.last)[2:] == DUPLICATE
    assert back.send(5000, "connect") == (True, "")
    assert (back.content(), back.hear()[3]) == ("gameisfound", "black")
    for guest in (mover, resent, back):
        assert [guest.content() for _ in missed] == missed
    assert back.send(5000, "cancelsearch") == (False, "invalid: you are not searching")
    back.socket.close()
    for secret in (white.secret, dead.secret):
        again = Nostr(relay, stack, secret)
        assert again.send(5000, "connect") == again.send(5000, "cancelsearch") == (True, "")


def test_a_guest_of_a_room_comes_back_before_the_game_while_their_old_connection_is_open(
    gateway, stack
):
    room_server = gateway("rooms")
    dead = Rooms(room_server, stack, 1)
    dead.add_room("sesame")
    assert Rooms(room_server, stack, 1).status == dead.status
    with pytest.raises(ConnectionClosed):
        dead.hear()
